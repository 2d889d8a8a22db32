import { BoundedMap } from '../../base/bounded-map.js'
import { BLOOM_SIZE, bloomUnion } from '../../envelope/bloom.js'
import type { Topic } from '../../envelope/topic.js'
import { markOf } from '../mapping.js'
import type { Role } from '../outbox/receipts.js'
import type { Routes } from '../routes.js'
import type { Party, Side } from '../sides.js'
import { type Presence, type Reach, roleFor } from './recipients.js'

const CACHED_TOPICS = 4096
export const NO_TOPICS = Buffer.alloc(BLOOM_SIZE)

export function isEmptyBloom(bloom: Uint8Array): boolean {
  return bloom.every((byte) => byte === 0)
}

function isOn({ pubsubTopics }: Party, pubsubTopic: string): boolean {
  return pubsubTopics?.includes(pubsubTopic) ?? true
}

/** Who is on one side now: its own parties, and those that other bridges reach. */
export class Roster {
  /** By name. */
  parties: ReadonlyMap<string, Party> = new Map()
  bridges: readonly Party[] = []
  hasHadBridges = false
  /** As the side says, whatever other bridges do. */
  #awaitsOwnRelay = true
  /** By the name of each bridge that has told them. */
  readonly #reaches = new Map<string, readonly Reach[]>()
  #presence = new BoundedMap<Topic, Presence>(CACHED_TOPICS)
  /** By pubsub topic. */
  readonly #marks: ReadonlyMap<string, number>

  /** The v2 side has routes. */
  constructor(
    private readonly side: Pick<Side<unknown>, 'parties' | 'awaitsRelay'>,
    private readonly routes?: Routes,
  ) {
    this.#marks = new Map(routes?.network.pubsubTopics.map((each) => [each, markOf(each)]))
  }

  get awaitsRelay(): boolean {
    // A bridge that has not spoken yet may have one.
    const awaitedBy = ({ name }: Party): boolean =>
      this.#reaches.get(name)?.some(({ awaitsRelay }) => awaitsRelay) ?? true
    return this.#awaitsOwnRelay || this.bridges.some(awaitedBy)
  }

  /** Asks the side again. Returns whether anything has changed. */
  refresh(): boolean {
    const [parties, awaitsRelay] = [this.side.parties(), this.side.awaitsRelay()]
    const isKnown = (party: Party): boolean => this.parties.get(party.name) === party
    if (awaitsRelay === this.#awaitsOwnRelay && parties.length === this.parties.size && parties.every(isKnown))
      return false
    this.#awaitsOwnRelay = awaitsRelay
    this.parties = new Map(parties.map((party) => [party.name, party]))
    this.bridges = parties.filter(({ role }) => role === 'bridge')
    this.hasHadBridges ||= this.bridges.length > 0
    for (const name of this.#reaches.keys()) if (!this.parties.has(name)) this.#reaches.delete(name)
    this.#presence = new BoundedMap(CACHED_TOPICS)
    return true
  }

  reachesOf({ name }: Party): readonly Reach[] {
    return this.#reaches.get(name) ?? []
  }

  setReaches({ name }: Party, reaches: readonly Reach[]): void {
    this.#reaches.set(name, reaches)
    this.#presence = new BoundedMap(CACHED_TOPICS)
  }

  roleFor(party: Party, topic: Topic): Role | undefined {
    return roleFor(
      topic,
      party,
      party.role === 'bridge' ? this.#reachesOn(party, this.routes?.pubsubTopicOf(topic)) : [],
    )
  }

  presence(topic: Topic): Presence {
    return this.#presence.getOrCreate(topic, () => {
      const roles = [...this.parties.values()].map((party) => this.roleFor(party, topic))
      return { relay: roles.includes('relay'), endPoint: roles.includes('end-point'), awaitsRelay: this.awaitsRelay }
    })
  }

  /** The parties that count in this role for some topic. */
  withRole(role: 'relay' | 'end-point'): Party[] {
    const reaches = (reach: Reach): boolean => !isEmptyBloom(role === 'relay' ? reach.relays : reach.endPoints)
    return [...this.parties.values()].filter((party) => party.role === role || this.reachesOf(party).some(reaches))
  }

  /** On v2. */
  relaysOn(pubsubTopic: string): Party[] {
    const reachesOne = (party: Party): boolean =>
      this.#reachesOn(party, pubsubTopic).some(({ relays }) => !isEmptyBloom(relays))
    return [...this.parties.values()].filter(
      (party) => isOn(party, pubsubTopic) && (party.role === 'relay' || reachesOne(party)),
    )
  }

  /** What this bridge has beside it, without the other bridges. */
  ownReach(path: readonly string[]): Reach {
    const bloomOf = (wanted: Role): Buffer =>
      bloomUnion([...this.parties.values()].filter(({ role }) => role === wanted).map(({ bloom }) => bloom))
    const relays = [...this.parties.values()].filter(({ role }) => role === 'relay')
    const shards = [...this.#marks].flatMap(([pubsubTopic, mark]) =>
      relays.some((party) => isOn(party, pubsubTopic)) ? mark : [],
    )
    return {
      path,
      relays: bloomOf('relay'),
      endPoints: bloomOf('end-point'),
      awaitsRelay: this.#awaitsOwnRelay,
      ...(this.#marks.size > 1 && { shards }),
    }
  }

  /** A bloom filter cannot say "all topics but those of one shard". */
  #reachesOn(party: Party, pubsubTopic = ''): readonly Reach[] {
    const mark = this.#marks.get(pubsubTopic)
    if (mark === undefined || this.#marks.size === 1) return this.reachesOf(party)
    return this.reachesOf(party).map((reach) =>
      reach.shards?.includes(mark) === false ? { ...reach, relays: NO_TOPICS } : reach,
    )
  }
}
