// Who counts for a message, and when it has been delivered. These decide whether a message can be lost.
import { bloomMatches } from '../../envelope/bloom.js'
import type { Topic } from '../../envelope/topic.js'
import type { Receipts, Role } from '../outbox/receipts.js'
import type { Party } from '../sides.js'

/** What one bridge has beside it on a side, as another bridge has heard of it. */
export interface Reach {
  /** The bridges that have passed this on, ending with the one that it is about. */
  readonly path: readonly string[]
  /** Bloom filters of the topics that they want. */
  readonly relays: Uint8Array
  readonly endPoints: Uint8Array
  readonly awaitsRelay: boolean
  /** Of a bridge on several shards: the marks of those on which it has a relay. */
  readonly shards?: readonly number[]
}

/** Undefined if the party has nothing to do with the topic. A bridge is worth as much as whom it reaches. */
export function roleFor(topic: Topic, party: Party, reaches: readonly Reach[]): Role | undefined {
  if (party.role !== 'bridge') return party.wants(topic) ? party.role : undefined
  if (reaches.some(({ relays }) => bloomMatches(relays, topic))) return 'relay'
  return reaches.some(({ endPoints }) => bloomMatches(endPoints, topic)) ? 'end-point' : undefined
}

/** Who is there for one topic on one side. */
export interface Presence {
  relay: boolean
  endPoint: boolean
  /** The side has static or discovered relays, whether or not one is there now. */
  awaitsRelay: boolean
}

export type Standing =
  | { delivered: true; reason: 'relay-has-it' | 'end-point-has-it' }
  | { delivered: false; reason: 'no-receipt' | 'no-relay' | 'no-recipient' }

export function standingOf(receipts: Receipts, present: Presence): Standing {
  if (receipts.isWith('relay')) return { delivered: true, reason: 'relay-has-it' }
  if (present.relay) return { delivered: false, reason: 'no-receipt' }
  // An end point does not stand in for the network.
  if (present.awaitsRelay) return { delivered: false, reason: 'no-relay' }
  if (receipts.isWith('end-point')) return { delivered: true, reason: 'end-point-has-it' }
  return { delivered: false, reason: present.endPoint ? 'no-receipt' : 'no-recipient' }
}

/** Whether a party has yet to be offered a message. */
export function lacks(receipts: Receipts, name: string, role: Role): boolean {
  const receipt = receipts.from(name)
  // A bridge that had only end points beside it may have found a relay since.
  return receipt === undefined || (role === 'relay' && receipt.role !== 'relay')
}

/** In a full outbox, a topic's messages make room for those of a topic with a higher claim. */
export function claimOf({ relay, endPoint, awaitsRelay }: Presence): number {
  return relay || endPoint ? 2 : awaitsRelay ? 1 : 0
}
