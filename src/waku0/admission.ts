import { formatSpan } from '../base/text.js'
import type { Envelope } from '../envelope/envelope.js'
import { type Interest, isInterested } from './options.js'

export const REFUSAL_REASONS = [
  'expired',
  'from-future',
  'zero-ttl',
  'too-large',
  'low-pow',
  'unwanted-topic',
  'pool-full',
] as const
export type RefusalReason = (typeof REFUSAL_REASONS)[number]

/** `pow` is the PoW as Go nodes count it at this moment. */
export type Admission = { accepted: true; pow: number } | { accepted: false; reason: RefusalReason }

export interface AdmissionRules {
  minPow: number
  maxSize: number
  /** One of them must want the topic. */
  interests: readonly Interest[]
}

/** How far ahead of our clock a sending time may be, in seconds. */
export const CLOCK_ALLOWANCE = 10

function refuse(reason: RefusalReason): Admission {
  return { accepted: false, reason }
}

/** The legacy checks, cheapest first. `now` is in Unix seconds. */
export function admit(envelope: Envelope, now: number, rules: AdmissionRules): Admission {
  if (envelope.rlp.length > rules.maxSize) return refuse('too-large')
  // Its PoW would be infinite.
  if (envelope.ttl === 0) return refuse('zero-ttl')
  if (envelope.expiry < now) return refuse('expired')
  // Go's 32-bit subtraction turns a sending time before 1970 into one far ahead.
  const lead = (envelope.sent >>> 0) - now
  if (lead > CLOCK_ALLOWANCE) return refuse('from-future')
  if (!rules.interests.some((interest) => isInterested(interest, envelope.topic))) return refuse('unwanted-topic')
  // An early envelope lives longer than its ttl, and pays for that.
  const pow = envelope.powFor(lead > 0 ? envelope.ttl + lead + 1 : envelope.ttl)
  return pow < rules.minPow ? refuse('low-pow') : { accepted: true, pow }
}

export function explainRefusal(reason: RefusalReason, envelope: Envelope, now: number, rules: AdmissionRules): string {
  switch (reason) {
    case 'expired':
      return `it expired ${formatSpan(now - envelope.expiry)} ago`
    case 'from-future':
      return `it was sent ${formatSpan((envelope.sent >>> 0) - now)} in the future, and ${CLOCK_ALLOWANCE} s are allowed`
    case 'zero-ttl':
      return 'its ttl is 0'
    case 'too-large':
      return `it has ${envelope.rlp.length} bytes, and the limit is ${rules.maxSize}`
    case 'low-pow':
      return envelope.pow < rules.minPow
        ? `its PoW of ${Number(envelope.pow.toPrecision(3))} is below ${rules.minPow}`
        : `its PoW falls below ${rules.minPow} with the ${envelope.sent - now} s by which it is early`
    case 'unwanted-topic':
      return 'its topic was not asked for'
    case 'pool-full':
      return 'the pool is full of envelopes with more PoW'
  }
}
