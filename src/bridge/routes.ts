// Which shard and content topic each legacy topic has on v2. Like mapping.ts, it depends on the settings alone.
//
// Within the bridge, in the journal and between bridges, every message has its *plain* form: the one that mapping.ts
// gives it without a route. So what waits follows the routes of the moment at which it is sent.
import { UserError } from '../base/errors.js'
import { printable } from '../base/text.js'
import { sha256 } from '../crypto/sha256.js'
import { formatTopic, parseTopic, type Topic } from '../envelope/topic.js'
import { encodeWakuMessage, type WakuMessage } from '../waku2/message.js'
import { SIGNATURE_SIZE } from '../waku2/protection.js'
import { autoshard, keyOfPlace, MAX_SHARD, type Network, type Place, pubsubTopicOf } from '../waku2/sharding.js'
import { type Crossable, contentTopicOf, crossable, markOf, topicOfContentTopic } from './mapping.js'

/** As the operator writes it. */
export interface Route {
  topic: Topic
  shard: number | undefined
  contentTopic: string
}

const MAX_CONTENT_TOPIC_LENGTH = 512

export function parseRoute(text: string): Route {
  const [, topic, shard, contentTopic] = /^([^=]+?)\s*=\s*(?:(\d+)\s*:\s*)?(\/[\x21-\x7e]+)$/.exec(text.trim()) ?? []
  if (topic === undefined || contentTopic.length > MAX_CONTENT_TOPIC_LENGTH || Number(shard) > MAX_SHARD)
    throw new UserError(
      `expected a route such as 0x0a0b0c0d=64:/app/1/chat/proto, not "${printable(text.slice(0, 100))}"`,
    )
  return { topic: parseTopic(topic), shard: shard === undefined ? undefined : Number(shard), contentTopic }
}

export function formatRoute({ topic, shard, contentTopic }: Route): string {
  return `${formatTopic(topic)}=${shard === undefined ? '' : `${shard}:`}${contentTopic}`
}

export class Routes {
  /** Where the topics without a route go. */
  readonly pubsubTopic: string
  readonly mark: number
  /** Equal for bridges that make the same bytes of each envelope. Empty if all keep their plain form. */
  readonly digest: Buffer
  readonly #places = new Map<Topic, Place>()
  readonly #routes = new Map<string, Route>()
  readonly #byContentTopic = new Map<string, string>()

  /** Throws a UserError that names the route at fault. */
  constructor(
    readonly network: Network,
    routes: readonly Route[] = [],
  ) {
    this.pubsubTopic = this.#pick(undefined, contentTopicOf(0), 'an envelope without a route')
    this.mark = markOf(this.pubsubTopic)
    for (const route of routes) this.#add(route)
    const keyOn = (pubsubTopic: string, key = network.keys?.get(pubsubTopic)): string =>
      key === undefined ? '' : `${key.publicKey.toString('hex')} ${key.canSign}`
    const lines = [...this.#places].map(
      ([topic, place]) => `${topic} ${keyOfPlace(place)} ${keyOn(place.pubsubTopic)}\n`,
    )
    const all = lines.sort().join('') + keyOn(this.pubsubTopic)
    this.digest = sha256(all).subarray(0, all === '' ? 0 : 8)
  }

  /** The topics that have a route. */
  get places(): ReadonlyMap<Topic, Place> {
    return this.#places
  }

  placeOf(topic: Topic): Place {
    return this.#places.get(topic) ?? { pubsubTopic: this.pubsubTopic, contentTopic: contentTopicOf(topic) }
  }

  pubsubTopicOf(topic: Topic): string {
    return this.#places.get(topic)?.pubsubTopic ?? this.pubsubTopic
  }

  /** For a message whose sender names no pubsub topic. It may be one that we do not relay. */
  pubsubTopicFor(contentTopic: string): string {
    const { clusterId, shardCount, pubsubTopic } = this.network
    const shard = shardCount === undefined ? undefined : autoshard(contentTopic, shardCount)
    return (
      this.#byContentTopic.get(contentTopic) ?? (shard === undefined ? pubsubTopic : pubsubTopicOf(clusterId, shard))
    )
  }

  /** A content topic that spells a legacy topic crosses from every shard, route or no route. */
  topicAt(place: Place): Topic | undefined {
    const routed = this.#routes.size === 0 ? undefined : this.#routes.get(keyOfPlace(place))
    return routed?.topic ?? topicOfContentTopic(place.contentTopic)
  }

  crossable(pubsubTopic: string, message: WakuMessage): Crossable {
    return crossable(message, this.topicAt({ pubsubTopic, contentTopic: message.contentTopic }))
  }

  /** Whether a message that crosses is where we would put it. Only then does it show a delivery. */
  isOnRoute(topic: Topic, pubsubTopic: string, { contentTopic }: WakuMessage): boolean {
    const place = this.#places.get(topic)
    return pubsubTopic === this.pubsubTopicOf(topic) && (place === undefined || place.contentTopic === contentTopic)
  }

  isSigned(topic: Topic): boolean {
    return this.network.keys?.has(this.pubsubTopicOf(topic)) === true
  }

  canSign(topic: Topic): boolean {
    return this.network.keys?.get(this.pubsubTopicOf(topic))?.canSign === true
  }

  /** Whether its messages go to v2 in their plain form. */
  isPlain(topic: Topic): boolean {
    return !this.#places.has(topic) && !this.isSigned(topic)
  }

  /** What a message in its plain form is on v2. */
  routed(topic: Topic, plain: WakuMessage): WakuMessage {
    if (this.isPlain(topic)) return plain
    const { pubsubTopic, contentTopic } = this.placeOf(topic)
    const message = { ...plain, contentTopic }
    return this.network.keys?.get(pubsubTopic)?.signed(pubsubTopic, message) ?? message
  }

  /** The size of that, without the work of signing. */
  routedSize(topic: Topic, plain: WakuMessage): number {
    const meta = this.isSigned(topic) ? Buffer.alloc(SIGNATURE_SIZE) : plain.meta
    return encodeWakuMessage({ ...plain, contentTopic: this.placeOf(topic).contentTopic, meta }).length
  }

  #pick(shard: number | undefined, contentTopic: string, what: string): string {
    const { clusterId, shardCount, shards, pubsubTopic } = this.network
    const picked = shard ?? (shardCount === undefined ? undefined : autoshard(contentTopic, shardCount))
    if (picked === undefined && shardCount !== undefined)
      throw new UserError(`${what} needs a shard, or a content topic of the form /application/version/name/encoding`)
    if (picked !== undefined && !shards.includes(picked))
      throw new UserError(`${what} goes to shard ${picked}, which is not relayed; add --shard ${picked}`)
    return picked === undefined ? pubsubTopic : pubsubTopicOf(clusterId, picked)
  }

  #add(route: Route): void {
    const { topic, shard, contentTopic } = route
    const name = `the route ${formatRoute(route)}`
    const place = { pubsubTopic: this.#pick(shard, contentTopic, name), contentTopic }
    const spelled = topicOfContentTopic(contentTopic) ?? topic
    if (spelled !== topic)
      throw new UserError(`${name} could loop: its content topic also crosses as topic ${formatTopic(spelled)}`)
    const earlier = this.#places.get(topic)
    const rival = this.#routes.get(keyOfPlace(earlier ?? place))
    if (rival !== undefined && (earlier === undefined || keyOfPlace(earlier) !== keyOfPlace(place)))
      throw new UserError(
        `${name} and ${formatRoute(rival)} are ambiguous: they have the same ${earlier ? 'topic' : 'content topic and shard'}`,
      )
    this.#places.set(topic, place)
    this.#routes.set(keyOfPlace(place), route)
    if (!this.#byContentTopic.has(contentTopic)) this.#byContentTopic.set(contentTopic, place.pubsubTopic)
  }
}
