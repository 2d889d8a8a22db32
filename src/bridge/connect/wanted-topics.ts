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

  /** What the operator has named comes first, then what is in use, and last what peers say that they want. */
  on(pubsubTopic: string): string[] {
    const { routes, named, crossesToLegacy, legacy, filter } = this.options
    const placesOf = (topics: Iterable<Topic>): Place[] =>
      [...topics].filter(crossesToLegacy).map((topic) => routes.placeOf(topic))
    const interests = legacy.peers.map(({ session }) => session?.terms?.interest)
    const places = [
      ...placesOf([...named, ...routes.places.keys(), ...legacy.requirements.localTopics]),
      ...this.#inUse.values(),
      ...[...(filter?.subscribers.values() ?? [])].flatMap(({ places }) => [...places.values()]),
      ...interests.flatMap((interest) => (interest && 'topics' in interest ? placesOf(interest.topics) : [])),
    ]
    return [...new Set(places.flatMap((place) => (place.pubsubTopic === pubsubTopic ? place.contentTopic : [])))]
  }
}
