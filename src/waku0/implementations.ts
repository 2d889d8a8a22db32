// What sets the deployed implementations apart, where that changes what we may send them.
import { isOurClient } from '../base/version.js'
import type { Envelope } from '../envelope/envelope.js'
import { shortSize } from '../envelope/fields.js'
import { CLOCK_ALLOWANCE } from './admission.js'

/** `other` is treated as status-go, whose applications each have a name of their own. */
export type Implementation = 'waku-bridge' | 'go-ethereum' | 'nim' | 'other'

/** From the client name in Hello. */
export function implementationOf(client: string): Implementation {
  if (isOurClient(client)) return 'waku-bridge'
  if (/^(geth|wnode)/i.test(client)) return 'go-ethereum'
  return /^(nim|nwaku)/i.test(client) ? 'nim' : 'other'
}

const NIM_CLOCK_ALLOWANCE = 2
const NIM_HEADER_SIZE = 20
/** How many seconds a peer's clock is taken to be behind ours. */
const LAG = 1

/** Nim divides by the data's size and a fixed header, where all others divide by the size of the RLP. */
export function powAsCounted(by: Implementation, envelope: Envelope, pow: number): number {
  return by === 'nim' ? (pow * shortSize(envelope)) / (envelope.data.length + NIM_HEADER_SIZE) : pow
}

/**
 * Whether a peer whose clock is a little behind ours would refuse an envelope now, and take it later. Go charges an
 * early envelope for its lead, and hangs up if too little PoW is left. Nim drops it without a word.
 */
export function isTooEarly(
  envelope: { sent: number; ttl: number; pow: number },
  peer: { implementation: Implementation; pow: number },
  now: number,
): boolean {
  const lead = envelope.sent - now + LAG
  if (lead <= 0) return false
  if (peer.implementation === 'nim') return lead > NIM_CLOCK_ALLOWANCE
  return lead > CLOCK_ALLOWANCE || (envelope.pow * envelope.ttl) / (envelope.ttl + lead + 1) < peer.pow
}
