// Learns how far our clock is from a peer's. The legacy protocols never tell the time, so it takes a test envelope.

import { EMPTY } from '../../base/bytes.js'
import { systemClock, unixSeconds, within } from '../../base/clock.js'
import { deferred } from '../../base/deferred.js'
import { joinList } from '../../base/rlp.js'
import { Sealer } from '../../envelope/sealer.js'
import { CLOCK_ALLOWANCE } from '../../waku0/admission.js'
import { Code, decodeMessageResponse } from '../../waku0/packets.js'
import type { ProbeLink } from '../peers/probe-legacy.js'
import { type Finding, failure, ok, warning } from './finding.js'

/** What one peer shows of our clock, in words that follow "our clock is". */
export interface Reading {
  isOff: boolean
  text: string
}

const IN_STEP: Reading = { isOff: false, text: 'in step' }
// Go drops an envelope this old without a word, and complains once its clock is about 15 s from ours, either way.
const AGE = 5
const ANSWER_TIME = 2000

/** `seconds` is how far the peer is ahead of us. */
export function readingOf(seconds: number): Reading {
  if (Math.abs(seconds) <= CLOCK_ALLOWANCE) return IN_STEP
  return { isOff: true, text: `${Math.round(Math.abs(seconds))} s ${seconds > 0 ? 'behind' : 'ahead'}` }
}

/** From a peer's words on the test envelope. */
export function readingOfRefusal(description: string | undefined): Reading | undefined {
  if (description === undefined) return IN_STEP
  const seconds = /expired (\d+) s ago/.exec(description)?.[1]
  if (seconds !== undefined) return readingOf(Number(seconds) - AGE)
  if (/future/.test(description)) return { isOff: true, text: 'over 15 s ahead' }
  return /very old|expired/.test(description) ? { isOff: true, text: 'over 15 s behind' } : undefined
}

/** Sends an empty envelope that has expired, and that no peer in step with us passes on. */
export async function readLegacyClock({
  connection,
  offset,
  status,
  isGeth,
  onPacket,
}: ProbeLink): Promise<Reading | undefined> {
  if (!status.confirmations && !isGeth) return undefined
  const fields = { expiry: unixSeconds(systemClock) - AGE, ttl: 1, topic: 0, data: EMPTY }
  // Too little PoW would be another reason to refuse it.
  const { rlp } = await new Sealer(1).seal(fields, {
    pow: Math.min(status.pow ?? 0, 100),
    ttlMargin: CLOCK_ALLOWANCE + 1,
  })
  const answer = deferred<Reading | undefined>()
  onPacket((code, packet) => {
    if (code === offset + Code.messageResponse)
      answer.resolve(readingOfRefusal(decodeMessageResponse(packet)?.errors[0]?.description))
  })
  connection.send(offset + Code.messages, joinList([rlp]))
  if (!isGeth) return within(systemClock, ANSWER_TIME, answer.promise, () => undefined)
  // go-ethereum only hangs up. It reads a Ping that follows a second packet once it has judged the first.
  connection.send(offset + Code.messages, joinList([]))
  return (await connection.ping()) ? IN_STEP : { isOff: true, text: 'over 15 s off' }
}

export function judgeClock(readings: readonly { peer: string; reading: Reading }[]): Finding {
  const off = readings.filter(({ reading }) => reading.isOff)
  if (readings.length === 0) return warning('clock', 'no static peer shows its time', 'make sure that NTP keeps it')
  if (off.length === 0) return ok('clock', `it is in step with ${readings.length} of the static peers`)
  const detail = `it is ${off.map(({ peer, reading }) => `${reading.text} by ${peer}`).join(', ')}`
  return 2 * off.length > readings.length
    ? failure('clock', detail, "set this machine's clock, best by NTP")
    : warning('clock', `${detail}, and in step with the others`, "have that peer's clock set")
}
