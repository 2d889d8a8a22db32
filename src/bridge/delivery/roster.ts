import { BoundedMap } from '../../base/bounded-map.js'
import { bloomUnion } from '../../envelope/bloom.js'
import type { Topic } from '../../envelope/topic.js'
import type { Role } from '../outbox/receipts.js'
import type { Party, Side } from '../sides.js'
import { type Presence, type Reach, roleFor } from './recipients.js'

const CACHED_TOPICS = 4096

export function isEmptyBloom(bloom: Uint8Array): boolean {
  return bloom.every((byte) => byte === 0)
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

  constructor(private readonly side: Pick<Side<unknown>, 'parties' | 'awaitsRelay'>) {}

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
    return roleFor(topic, party, party.role === 'bridge' ? this.reachesOf(party) : [])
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

  /** What this bridge has beside it, without the other bridges. */
  ownReach(path: readonly string[]): Reach {
    const bloomOf = (wanted: Role): Buffer =>
      bloomUnion([...this.parties.values()].filter(({ role }) => role === wanted).map(({ bloom }) => bloom))
    return { path, relays: bloomOf('relay'), endPoints: bloomOf('end-point'), awaitsRelay: this.#awaitsOwnRelay }
  }
}
