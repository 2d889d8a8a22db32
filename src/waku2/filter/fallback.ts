import type { Stream } from '@libp2p/interface'
import { BoundedMap } from '../../base/bounded-map.js'
import { type Clock, monotonic } from '../../base/clock.js'
import { causeOf } from '../../base/errors.js'
import type { Logger } from '../../base/log.js'
import type { Link } from '../link.js'
import { messageKey, type WakuMessage } from '../message.js'
import type { Relay } from '../relay/index.js'
import { keepSubscription, readPushes, subscribe, unsubscribe } from './client.js'

export interface FallbackOptions {
  pubsubTopics: readonly string[]
  relay: Pick<Relay, 'sourcesOn'>
  clock: Clock
  log: Logger
  /** The most important first. */
  contentTopicsOn(pubsubTopic: string): readonly string[]
  onPush(data: Uint8Array, from: Link, pubsubTopic: string): void
}

/** How this node hears one pubsub topic. */
export type Hearing =
  /** `alone`: it has no relay there. `joining`: no relay has answered yet. */
  | { by: 'mesh' | 'alone' | 'joining' }
  /** It hears only the content topics that it has named. */
  | { by: 'filter' }
  /** It is kept out of every mesh, and hears only the few messages that gossip tells it of. */
  | { by: 'gossip'; why: 'no-filter' | 'no-topics' | 'filter-failed' }

interface Subscription {
  readonly link: Link
  readonly contentTopics: Set<string>
  /** On the monotonic clock. */
  askedAt: number
  /** When to look next whether other topics are wanted. */
  checkAt: number
}

// For one subscriber, at nwaku and go-waku alike.
const MAX_CONTENT_TOPICS = 1000
// nwaku takes 30 requests a minute from a peer, and a change costs two. It ends a subscription after five minutes without one.
const BETWEEN_REQUESTS = 4000
const RENEW_EVERY = 60_000
const BETWEEN_CHECKS = 500
const AFTER_FAILURE = 15_000
// A message may still come by gossip for some seconds after its push.
const OVERLAP = 30_000
const REMEMBERED_MESSAGES = 100_000

/** Subscribes to a relay's filter service while no relay has us in its mesh. */
export class FilterFallback {
  /** By pubsub topic. */
  readonly #subscriptions = new Map<string, Subscription>()
  readonly #busy = new Set<string>()
  readonly #failedAt = new WeakMap<Link, number>()
  /** The hashes of what has come by either way. nwaku encodes a pushed message anew, so its bytes may differ. */
  readonly #heard = new BoundedMap<string, true>(REMEMBERED_MESSAGES)
  #activeAt = -Infinity

  constructor(private readonly options: FallbackOptions) {}

  hearingOn(pubsubTopic: string): Hearing {
    const { relay, contentTopicsOn } = this.options
    const sources = relay.sourcesOn(pubsubTopic)
    if (sources.length === 0) return { by: 'alone' }
    if (sources.some(({ mesh }) => mesh.has(pubsubTopic))) return { by: 'mesh' }
    const subscription = this.#subscriptions.get(pubsubTopic)
    if (subscription?.link.isOpen && subscription.contentTopics.size > 0) return { by: 'filter' }
    if (!sources.some(({ mesh }) => mesh.keepsUsOut(pubsubTopic))) return { by: 'joining' }
    const servers = sources.filter(({ link }) => link.offersFilter)
    if (servers.length === 0) return { by: 'gossip', why: 'no-filter' }
    if (contentTopicsOn(pubsubTopic).length === 0) return { by: 'gossip', why: 'no-topics' }
    return servers.every(({ link }) => this.#failedAt.has(link))
      ? { by: 'gossip', why: 'filter-failed' }
      : { by: 'joining' }
  }

  /** To be called when peers or meshes may have changed, and every second. */
  update(): void {
    const now = monotonic(this.options.clock)
    if (this.#subscriptions.size > 0) this.#activeAt = now
    else if (now - this.#activeAt > OVERLAP) this.#heard.clear()
    for (const pubsubTopic of this.options.pubsubTopics) {
      if (this.#busy.has(pubsubTopic)) continue
      const work = this.#workFor(pubsubTopic, now)
      if (work === undefined) continue
      this.#busy.add(pubsubTopic)
      void work.finally(() => this.#busy.delete(pubsubTopic))
    }
  }

  /** False for a message that has come by the other way already. */
  isFirstCopy(pubsubTopic: string, message: WakuMessage): boolean {
    if (this.#subscriptions.size === 0 && this.#heard.size === 0) return true
    const key = messageKey(pubsubTopic, message)
    if (this.#heard.has(key)) return false
    if (this.#subscriptions.size > 0) this.#heard.set(key, true)
    return true
  }

  async read(stream: Stream, link: Link): Promise<void> {
    const served = (): string[] =>
      [...this.#subscriptions].flatMap(([topic, each]) => (each.link === link ? topic : []))
    if (served().length === 0) throw new Error('it is not our server')
    await readPushes(stream, link.account, (data, named) => {
      link.framesReceived++
      // A push that names no pubsub topic is taken to be on the first that this peer serves us.
      const pubsubTopic = served().find((each) => named === undefined || each === named)
      if (pubsubTopic !== undefined) this.options.onPush(data, link, pubsubTopic)
    })
  }

  #workFor(pubsubTopic: string, now: number): Promise<void> | undefined {
    const sources = this.options.relay.sourcesOn(pubsubTopic)
    const isInMesh = sources.some(({ mesh }) => mesh.has(pubsubTopic))
    const known = this.#subscriptions.get(pubsubTopic)
    if (known?.link.isOpen) {
      if (isInMesh) return this.#leave(pubsubTopic, known)
      return now < known.checkAt ? undefined : this.#renew(pubsubTopic, known)
    }
    this.#subscriptions.delete(pubsubTopic)
    if (isInMesh || !sources.some(({ mesh }) => mesh.keepsUsOut(pubsubTopic))) return undefined
    const server = sources.find(
      ({ link }) => link.offersFilter && now - (this.#failedAt.get(link) ?? -Infinity) > AFTER_FAILURE,
    )
    if (server === undefined) return undefined
    const subscription = { link: server.link, contentTopics: new Set<string>(), askedAt: -Infinity, checkAt: now }
    this.#subscriptions.set(pubsubTopic, subscription)
    return this.#renew(pubsubTopic, subscription)
  }

  async #renew(pubsubTopic: string, subscription: Subscription): Promise<void> {
    const { clock, log, contentTopicsOn, pubsubTopics } = this.options
    const { link, contentTopics } = subscription
    const wanted = new Set(contentTopicsOn(pubsubTopic).slice(0, Math.ceil(MAX_CONTENT_TOPICS / pubsubTopics.length)))
    const added = [...wanted].filter((topic) => !contentTopics.has(topic))
    const removed = [...contentTopics].filter((topic) => !wanted.has(topic))
    const isDue = contentTopics.size > 0 && monotonic(clock) - subscription.askedAt >= RENEW_EVERY
    const isNeeded = added.length > 0 || isDue
    subscription.checkAt = monotonic(clock) + (isNeeded ? BETWEEN_REQUESTS : BETWEEN_CHECKS)
    if (!isNeeded) return
    subscription.askedAt = monotonic(clock)
    try {
      // First check that the peer still has our subscription. If it has ended it, subscribing to the added topics would
      // succeed, and we would not notice that the earlier ones are gone.
      if (contentTopics.size > 0) await keepSubscription(link.connection)
      await unsubscribe(link.connection, pubsubTopic, removed)
      await subscribe(link.connection, pubsubTopic, added)
      if (contentTopics.size === 0)
        log.info('no v2 relay has us in its mesh, so we hear by a filter subscription', { peer: link.id, pubsubTopic })
      for (const topic of removed) contentTopics.delete(topic)
      for (const topic of added) contentTopics.add(topic)
      this.#failedAt.delete(link)
    } catch (error) {
      // A peer keeps or ends our subscription as a whole, over all pubsub topics.
      for (const [topic, other] of this.#subscriptions)
        if (other === subscription || (other.link === link && contentTopics.size > 0)) this.#subscriptions.delete(topic)
      // A subscription that the peer has ended is made again at once.
      if (contentTopics.size === 0) this.#failedAt.set(link, monotonic(clock))
      if (link.isOpen) log.warn("a v2 relay's filter service has refused us", { peer: link.id, cause: causeOf(error) })
    }
  }

  async #leave(pubsubTopic: string, { link, contentTopics }: Subscription): Promise<void> {
    // What was pushed before the answer is still taken.
    await unsubscribe(link.connection, pubsubTopic, [...contentTopics]).catch(() => {})
    this.#subscriptions.delete(pubsubTopic)
  }
}
