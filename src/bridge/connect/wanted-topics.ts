import { BoundedMap } from '../../base/bounded-map.js'
import type { Topic } from '../../envelope/topic.js'
import type { LegacyNode } from '../../waku0/node.js'
import type { FilterServer } from '../../waku2/filter/server.js'
import { keyOfPlace, type Place } from '../../waku2/sharding.js'
import type { Routes } from '../routes.js'

export interface WantedTopicsOptions {
  routes: Routes
  /** Those of --bridge-topic. */
  named: readonly Topic[]
  crossesToLegacy(topic: Topic): boolean
  legacy: LegacyNode
  filter: FilterServer | undefined
}

const MAX_IN_USE = 500
// Far more than a subscription holds. Peers can name millions.
const MAX_PLACES = 10_000

/** The content topics that this daemon is known to need. A filter service cannot be asked for all of a shard. */
export class WantedTopics {
  readonly #inUse = new BoundedMap<string, Place>(MAX_IN_USE)

  constructor(private readonly options: WantedTopicsOptions) {}

  /** A message has passed there, in either direction. */
  onMessage(place: Place): void {
    const key = keyOfPlace(place)
    if (this.#inUse.has(key)) return
    const topic = this.options.routes.topicAt(place)
    if (topic !== undefined && this.options.crossesToLegacy(topic)) this.#inUse.set(key, place)
  }

  on(pubsubTopic: string): string[] {
    const contentTopics = new Set<string>()
    let count = 0
    for (const place of this.#places()) {
      if (++count > MAX_PLACES) break
      if (place.pubsubTopic === pubsubTopic) contentTopics.add(place.contentTopic)
    }
    return [...contentTopics]
  }

  /** What the operator has named comes first, then what is in use, and last what peers say that they want. */
  *#places(): Generator<Place> {
    const { routes, named, crossesToLegacy, legacy, filter } = this.options
    function* placesOf(topics: Iterable<Topic>): Generator<Place> {
      for (const topic of topics) if (crossesToLegacy(topic)) yield routes.placeOf(topic)
    }
    for (const topics of [named, routes.places.keys(), legacy.requirements.localTopics]) yield* placesOf(topics)
    yield* this.#inUse.values()
    for (const { places } of filter?.subscribers.values() ?? []) yield* places.values()
    // Where the operator has named topics, no others cross.
    for (const { session } of named.length > 0 ? [] : legacy.peers) {
      const interest = session?.terms?.interest
      if (interest !== undefined && 'topics' in interest) yield* placesOf(interest.topics)
    }
  }
}
