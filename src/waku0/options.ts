import { bloomMatches, bloomOf, fullBloom } from '../envelope/bloom.js'
import type { Topic } from '../envelope/topic.js'

/** Per second; 0 means no limit. */
export interface RateLimits {
  ip: number
  peer: number
  topic: number
}

/** What a Status or Status Update carries. Every option may be missing. */
export interface StatusOptions {
  pow?: number
  /** Empty means everything. */
  bloom?: Uint8Array
  light?: boolean
  confirmations?: boolean
  packetLimits?: RateLimits
  topicInterest?: Topic[]
  byteLimits?: RateLimits
}

/** The topics that a node wants: listed, or by bloom filter. */
export type Interest = { topics: ReadonlySet<Topic> } | { bloom: Uint8Array }

/** A node's options once defaults and updates are applied. */
export interface Terms {
  pow: number
  interest: Interest
  light: boolean
  confirmations: boolean
  packetLimits: RateLimits
  byteLimits: RateLimits
}

export const MAX_TOPIC_INTEREST = 10_000
export const NO_LIMITS: RateLimits = { ip: 0, peer: 0, topic: 0 }
export const EVERYTHING: Interest = { bloom: fullBloom() }
export const DEFAULT_TERMS: Terms = {
  pow: 0,
  interest: EVERYTHING,
  light: false,
  confirmations: false,
  packetLimits: NO_LIMITS,
  byteLimits: NO_LIMITS,
}

export function isInterested(interest: Interest, topic: Topic): boolean {
  if (interest === EVERYTHING) return true
  return 'topics' in interest ? interest.topics.has(topic) : bloomMatches(interest.bloom, topic)
}

export function asBloom(interest: Interest): Uint8Array {
  return 'topics' in interest ? bloomOf(interest.topics) : interest.bloom
}

function isSameInterest(a: Interest, b: Interest): boolean {
  if ('bloom' in a) return 'bloom' in b && Buffer.compare(a.bloom, b.bloom) === 0
  return 'topics' in b && a.topics.size === b.topics.size && [...a.topics].every((topic) => b.topics.has(topic))
}

/** Topic interest wins over a bloom beside it. Either one replaces the other from before. */
export function applyOptions(terms: Terms, options: StatusOptions): Terms {
  const { topicInterest, bloom } = options
  const byBloom = bloom === undefined ? terms.interest : bloom.every((byte) => byte === 0xff) ? EVERYTHING : { bloom }
  return {
    pow: options.pow ?? terms.pow,
    interest: topicInterest === undefined ? byBloom : { topics: new Set(topicInterest) },
    light: options.light ?? terms.light,
    confirmations: options.confirmations ?? terms.confirmations,
    packetLimits: options.packetLimits ?? terms.packetLimits,
    byteLimits: options.byteLimits ?? terms.byteLimits,
  }
}

export function toOptions({ interest, ...rest }: Terms): StatusOptions {
  return 'topics' in interest ? { ...rest, topicInterest: [...interest.topics] } : { ...rest, bloom: interest.bloom }
}

/** For a peer that is not to get a topic interest. */
export function withBloom({ topicInterest, ...options }: StatusOptions): StatusOptions {
  return topicInterest === undefined ? options : { ...options, bloom: bloomOf(topicInterest) }
}

/** The options that can change while a node runs, where they have. */
export function changedOptions(before: Terms, after: Terms): StatusOptions {
  const { pow, light, bloom, topicInterest } = toOptions(after)
  return {
    ...(pow !== before.pow && { pow }),
    ...(light !== before.light && { light }),
    ...(!isSameInterest(before.interest, after.interest) && (bloom ? { bloom } : { topicInterest })),
  }
}
