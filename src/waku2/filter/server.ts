import { EventEmitter } from 'node:events'
import { BoundedMap } from '../../base/bounded-map.js'
import { Alarm, within } from '../../base/clock.js'
import { deferred } from '../../base/deferred.js'
import { Tally } from '../../base/tally.js'
import { isOnlooker, ONLOOKER_NAME } from '../../base/version.js'
import { sha256Key } from '../../crypto/sha256.js'
import { Decoded, encode } from '../codec.js'
import { OK, type Outcome, Status } from '../exchange.js'
import { prefixed } from '../frames.js'
import type { Link } from '../link.js'
import type { Published } from '../message.js'
import { Requests, type ServiceOptions } from '../service.js'
import { keyOfPlace, type Place } from '../sharding.js'
import { type Push, Pusher } from './pusher.js'
import { Readers } from './readers.js'
import { PUSH, REQUEST, RESPONSE, RequestType, SUBSCRIBE_PROTOCOL } from './wire.js'

export interface FilterOptions extends ServiceOptions {
  maxSubscribers: number
  /** Content topics of one subscriber. */
  maxTopics: number
  /** In seconds, between a subscriber's requests. */
  subscriptionTimeout: number
}

export interface Subscriber {
  readonly link: Link
  /** By `keyOfPlace`. A new map at each change. */
  places: ReadonlyMap<string, Place>
}

interface Subscription extends Subscriber {
  readonly pusher: Pusher
  readonly expiry: Alarm
}

const MAX_REQUEST_SIZE = 64 * 1024
const MAX_TOPIC_LENGTH = 512
const REMEMBERED_MESSAGES = 20_000
const HAS_NOT_READ = Promise.resolve(false)
const FIRST_ANSWER_TIME = 1000
const NO_SUBSCRIPTION: Outcome = { status: Status.notFound, text: 'there is no such subscription' }

function byKey(places: readonly Place[]): Map<string, Place> {
  return new Map(places.map((place) => [keyOfPlace(place), place]))
}

function badRequest(text: string): Outcome {
  return { status: Status.badRequest, text }
}

function frameOf(pubsubTopic: string, message: Uint8Array): Buffer {
  return prefixed(encode(PUSH, { message, pubsubTopic }))
}

/** Pushes the messages of some content topics to light clients. A subscription ends with its connection. */
export class FilterServer extends EventEmitter<{ subscribers: [] }> {
  readonly requests: Requests
  readonly pushes = new Tally(['sent', 'dropped'])
  readonly #byPeer = new Map<string, Subscription>()
  readonly #byTopic = new Map<string, Set<Subscription>>()
  /** Who has been pushed a message of our own, by its id, since it may come from a relay as well. */
  readonly #readers = new BoundedMap<string, Readers>(REMEMBERED_MESSAGES)
  readonly #watched = new WeakSet<Link>()
  /** The peer that read a push first when all were last asked. */
  #quickest = ''

  constructor(private readonly options: FilterOptions) {
    super()
    this.requests = new Requests(options)
    this.requests.handle({
      protocol: SUBSCRIBE_PROTOCOL,
      maxSize: MAX_REQUEST_SIZE,
      serve: (request, link) => this.#serve(new Decoded(REQUEST, request), link),
      encodeResponse: (id, { status, text }) => encode(RESPONSE, { id, status, text }),
    })
    options.node.on('message', ({ contentTopic }, data, _, pubsubTopic) =>
      this.#pushRelayed({ pubsubTopic, contentTopic }, data),
    )
  }

  /** By peer id. */
  get subscribers(): ReadonlyMap<string, Subscriber> {
    return this.#byPeer
  }

  subscribersOf(place: Place): Subscriber[] {
    return [...(this.#byTopic.get(keyOfPlace(place)) ?? [])]
  }

  /**
   * Pushes a message of our own. Each promise says whether that subscriber has read it. If `any` of them is enough
   * for now, the other promises may take until those subscribers' next regular ping.
   */
  deliver(
    { pubsubTopic, data }: Pick<Published, 'pubsubTopic' | 'data'>,
    peerIds: readonly string[],
    needed: 'any' | 'each' = 'any',
  ): Promise<boolean>[] {
    if (peerIds.length === 0) return []
    const readers = this.#readers.getOrCreate(sha256Key(data), () => new Readers())
    const frame = frameOf(pubsubTopic, data)
    const first = this.#firstToAsk(peerIds)
    const pushes = peerIds.map((id) => {
      const subscription = this.#byPeer.get(id)
      if (subscription === undefined) return HAS_NOT_READ
      const known = readers.answerOf(id)
      if (known !== undefined) return known
      const { promise, resolve } = deferred<boolean>()
      const onRead = (hasRead: boolean): void => {
        // The link's own id, so that all messages share one string.
        readers.onAnswer(subscription.link.id, hasRead)
        resolve(hasRead)
      }
      readers.onPush(id, promise)
      if (!this.#push(subscription, { frame, onRead, isUrgent: needed === 'each' || id === first })) onRead(false)
      return promise
    })
    if (needed === 'any' && peerIds.length > 1) void this.#askOthersIfSlow(first, peerIds, pushes)
    return pushes
  }

  /** An onlooker's word is of no use to anybody. */
  #firstToAsk(peerIds: readonly string[]): string {
    if (peerIds.includes(this.#quickest)) return this.#quickest
    return peerIds.find((id) => !isOnlooker(this.#byPeer.get(id)?.link.client ?? ONLOOKER_NAME)) ?? peerIds[0]
  }

  async #askOthersIfSlow(first: string, peerIds: readonly string[], pushes: Promise<boolean>[]): Promise<void> {
    if (await within(this.options.clock, FIRST_ANSWER_TIME, pushes[peerIds.indexOf(first)], () => false)) return
    // By the push and not by the ping, which a subscriber answers at once however far behind its pushes are.
    const readers = peerIds.map(async (id, index) => {
      const link = this.#byPeer.get(id)?.link
      if (link === undefined || isOnlooker(link.client)) throw new Error('its word does not count')
      void link.ping()
      if (!(await pushes[index])) throw new Error('it has not read the push')
      return id
    })
    this.#quickest = await Promise.any(readers).catch(() => '')
  }

  #pushRelayed(place: Place, data: Uint8Array): void {
    const subscriptions = this.#byTopic.get(keyOfPlace(place))
    if (subscriptions === undefined) return
    const readers = this.#readers.size === 0 ? undefined : this.#readers.get(sha256Key(data))
    const frame = frameOf(place.pubsubTopic, data)
    for (const subscription of subscriptions)
      if (readers?.answerOf(subscription.link.id) === undefined) this.#push(subscription, { frame })
  }

  #push({ pusher, link }: Subscription, push: Push): boolean {
    const isQueued = pusher.push(push)
    this.pushes.add(isQueued ? 'sent' : 'dropped')
    if (!isQueued)
      this.options.log.warn('a filter subscriber is too far behind, and misses messages', { peer: link.id })
    return isQueued
  }

  #serve(request: Decoded, link: Link): Outcome {
    const known = this.#byPeer.get(link.id)
    const type = request.number('type') ?? RequestType.ping
    if (known !== undefined) this.#renew(known)
    if (type === RequestType.ping) return known === undefined ? NO_SUBSCRIPTION : OK
    if (type === RequestType.unsubscribeAll) {
      if (known !== undefined) this.#setTopics(known, [])
      return known === undefined ? NO_SUBSCRIPTION : OK
    }
    if (type !== RequestType.subscribe && type !== RequestType.unsubscribe)
      return badRequest(`there is no request of type ${type}`)
    const [pubsubTopic, topics] = [request.text('pubsubTopic') ?? '', request.texts('contentTopics')]
    const served = this.options.node.network.pubsubTopics
    if (!served.includes(pubsubTopic)) return badRequest(`the pubsub topic must be ${served.slice(0, 16).join(' or ')}`)
    if (topics.length === 0 || topics.some(({ length }) => length === 0 || length > MAX_TOPIC_LENGTH))
      return badRequest(`expected content topics of 1 to ${MAX_TOPIC_LENGTH} characters`)
    const places = topics.map((contentTopic) => ({ pubsubTopic, contentTopic }))
    if (type === RequestType.subscribe) return this.#subscribe(link, known, places)
    const leaving = byKey(places)
    const staying = [...(known?.places ?? [])].flatMap(([key, place]) => (leaving.has(key) ? [] : place))
    if (known === undefined || staying.length === known.places.size) return NO_SUBSCRIPTION
    this.#setTopics(known, staying)
    return OK
  }

  #subscribe(link: Link, known: Subscription | undefined, places: Place[]): Outcome {
    const { maxSubscribers, maxTopics } = this.options
    const all = byKey([...(known?.places.values() ?? []), ...places])
    if (all.size > maxTopics)
      return { status: Status.unavailable, text: `a peer has at most ${maxTopics} content topics` }
    if (known === undefined && this.#byPeer.size >= maxSubscribers)
      return { status: Status.unavailable, text: 'there are too many subscribers' }
    this.#setTopics(known ?? this.#begin(link), [...all.values()])
    return OK
  }

  #begin(link: Link): Subscription {
    const { clock, log } = this.options
    const end = (reason: string): void => {
      log.info('a filter subscription has ended', { peer: link.id, detail: reason })
      this.#setTopics(subscription, [])
    }
    const subscription: Subscription = {
      link,
      places: new Map(),
      pusher: new Pusher(link, clock, end),
      expiry: new Alarm(clock, () => end('it has sent no request for too long')),
    }
    this.#byPeer.set(link.id, subscription)
    this.#renew(subscription)
    // Once a connection, however often it subscribes.
    if (!this.#watched.has(link)) void link.ended.then(() => this.#onLeft(link))
    this.#watched.add(link)
    return subscription
  }

  #onLeft(link: Link): void {
    const subscription = this.#byPeer.get(link.id)
    if (subscription?.link === link) this.#setTopics(subscription, [])
  }

  #renew({ expiry }: Subscription): void {
    expiry.clear()
    expiry.set(this.options.subscriptionTimeout * 1000)
  }

  /** With none, the subscription ends. */
  #setTopics(subscription: Subscription, places: readonly Place[]): void {
    for (const topic of subscription.places.keys()) {
      const others = this.#byTopic.get(topic)
      others?.delete(subscription)
      if (others?.size === 0) this.#byTopic.delete(topic)
    }
    subscription.places = byKey(places)
    for (const topic of subscription.places.keys())
      this.#byTopic.set(topic, (this.#byTopic.get(topic) ?? new Set()).add(subscription))
    if (subscription.places.size === 0) {
      this.#byPeer.delete(subscription.link.id)
      subscription.expiry.clear()
      subscription.pusher.stop()
    }
    this.emit('subscribers')
  }
}
