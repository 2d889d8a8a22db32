import { causeOf } from '../../base/errors.js'
import { isOnlooker } from '../../base/version.js'
import { bloomOf, fullBloom } from '../../envelope/bloom.js'
import type { FilterServer, Subscriber } from '../../waku2/filter/server.js'
import { decodeWakuMessage } from '../../waku2/message.js'
import { keyOfPlace } from '../../waku2/sharding.js'
import type { Way } from '../delivery/way.js'
import type { History } from '../history.js'
import type { Routes } from '../routes.js'
import { type Answer, type Parcel, type Party, type Routed, subscriberName } from '../sides.js'

/** Whichever of them are switched on. */
export interface V2Services {
  filter?: FilterServer
  history?: History
}

const SUBSCRIBER = subscriberName('')
const STORE: Party = { name: 'store', role: 'end-point', isStatic: false, bloom: fullBloom(), wants: () => true }
const HANDED: Answer = { kind: 'receipt', evidence: 'handed' }
const FAILED: Answer = { kind: 'unknown', reason: 'the push has failed' }

/** Those on the v2 side who use a message and pass it to nobody: filter subscribers, and our own store. */
export class V2EndPoints {
  /** By their places, which are a new map at each change. Null for one that wants nothing that crosses. */
  readonly #parties = new WeakMap<Subscriber['places'], Party | null>()

  constructor(
    private readonly services: V2Services,
    private readonly routes: Routes,
  ) {}

  list(): Party[] {
    const { filter, history } = this.services
    const subscribers = [...(filter?.subscribers.values() ?? [])].flatMap((each) => this.#partyOf(each) ?? [])
    return history?.isWorking ? [...subscribers, STORE] : subscribers
  }

  /** Passes over the parties that are not end points. */
  offer(parcel: Parcel<Uint8Array>, routed: Routed, to: readonly Party[], way: Way<Uint8Array>): void {
    const { key, topic } = parcel
    const subscribers = to.filter(({ name }) => name.startsWith(SUBSCRIBER))
    const ids = subscribers.map(({ name }) => name.slice(SUBSCRIBER.length))
    // While it waits for a relay, only a subscriber's own receipt keeps it from getting the message again.
    const { relay, awaitsRelay } = way.roster.presence(topic)
    const pushes = this.services.filter?.deliver(routed, ids, !relay && awaitsRelay ? 'each' : 'any') ?? []
    for (const [index, push] of pushes.entries())
      void push.then((hasRead) => way.onAnswer(key, subscribers[index].name, hasRead ? HANDED : FAILED))
    if (to.includes(STORE)) void this.#store(parcel, routed).then((answer) => way.onAnswer(key, STORE.name, answer))
  }

  async #store({ topic, content }: Parcel<Uint8Array>, routed: Routed): Promise<Answer> {
    const { history } = this.services
    const plain = decodeWakuMessage(content)
    const message = routed.data === content ? plain : decodeWakuMessage(routed.data)
    if (!history?.takeCrossed(topic, plain, { pubsubTopic: routed.pubsubTopic, data: routed.data, message }))
      return { kind: 'declined' }
    return history.flushed().then(
      () => HANDED,
      (error: unknown) => ({ kind: 'refused', reason: causeOf(error) }),
    )
  }

  #partyOf({ link, places }: Subscriber): Party | null {
    const known = this.#parties.get(places)
    if (known !== undefined) return known
    const topics = [...places.values()].flatMap((place) => this.routes.topicAt(place) ?? [])
    // Several places may cross as one topic, which comes back to only one.
    const wanted = new Set(topics.filter((topic) => places.has(keyOfPlace(this.routes.placeOf(topic)))))
    const party: Party = {
      name: subscriberName(link.id),
      role: isOnlooker(link.client) ? 'onlooker' : 'end-point',
      isStatic: false,
      bloom: bloomOf([...wanted]),
      wants: (topic) => wanted.has(topic),
    }
    this.#parties.set(places, wanted.size === 0 ? null : party)
    return wanted.size === 0 ? null : party
  }
}
