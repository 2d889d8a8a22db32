// One history for both networks: the archive as v2 clients see it.
import { asBuffer, hex, toKey, uint32Bytes } from '../base/bytes.js'
import { type Clock, unixSeconds } from '../base/clock.js'
import { asBytes, asList, decodeRlp, encodeRlp, groupBySize } from '../base/rlp.js'
import { sha256 } from '../crypto/sha256.js'
import { Envelope } from '../envelope/envelope.js'
import { MAX_UINT32 } from '../envelope/fields.js'
import type { Topic } from '../envelope/topic.js'
import type { Archivist } from '../mail/archivist.js'
import type { Indexer } from '../mail/indexer.js'
import {
  type Content,
  HASH_OFFSET,
  type Located,
  type Mapping,
  type MessageIndex,
  type MessageKeys,
  type Position,
  STREAM_SIZE,
} from '../mail/message-index.js'
import { encodeWakuMessage, messageHash, type Published, type WakuMessage } from '../waku2/message.js'
import type { StoreArchive } from '../waku2/store/server.js'
import type { StoreEntry, StoreQuery } from '../waku2/store/wire.js'
import { hasMark, NANOSECONDS, restoreEnvelope, toWakuMessage } from './mapping.js'
import type { Routes } from './routes.js'

export interface HistoryRules {
  routes: Routes
  envelopeMeta: boolean
}

export interface HistoryParts {
  index: MessageIndex
  indexer: Pick<Indexer, 'backlog' | 'catchUp' | 'problem'>
  archivist: Pick<Archivist, 'take' | 'takeMessage' | 'flushed' | 'problem'>
  clock: Clock
}

const END_OF_TIME = (BigInt(MAX_UINT32) + 1n) * NANOSECONDS - 1n
// As in nwaku. A message from further ahead would stay the newest for as long as it lies.
const MAX_LEAD = 20
// A page ends early past this, since js-waku reads no answer of more than 4 MiB.
const MAX_PAGE_BYTES = 3 * 2 ** 20
// For a query with content topics and no pubsub topic, which the specification forbids.
const SEARCHED_SHARDS = 8
const AFTER_ALL = Buffer.alloc(33, 0xff)

function timeKey(timestamp: bigint): Buffer {
  const time = timestamp < 0n ? 0n : timestamp > END_OF_TIME ? END_OF_TIME : timestamp
  return Buffer.concat([uint32Bytes(Number(time / NANOSECONDS)), uint32Bytes(Number(time % NANOSECONDS))])
}

function streamOf(...topics: string[]): Buffer {
  return sha256(JSON.stringify(topics)).subarray(0, STREAM_SIZE)
}

function keysOf(pubsubTopic: string, message: WakuMessage): MessageKeys {
  return {
    position: Buffer.concat([timeKey(message.timestamp ?? 0n), messageHash(pubsubTopic, message)]),
    streams: [streamOf(pubsubTopic), streamOf(pubsubTopic, message.contentTopic)],
  }
}

function messageOf(envelope: Envelope, { routes, envelopeMeta }: HistoryRules): WakuMessage {
  return routes.routed(envelope.topic, toWakuMessage(envelope, envelopeMeta))
}

/** An envelope that a bridge has sealed is left out: on v2 it has the hash of the message that it was made of. */
export function mappingOf(rules: HistoryRules): Mapping {
  const { routes, envelopeMeta } = rules
  const { pubsubTopic, mark, digest } = routes
  return {
    id: JSON.stringify([pubsubTopic, envelopeMeta, ...(digest.length > 0 ? [hex(digest)] : [])]),
    keysOf: (envelope) =>
      envelope.data.length === 0 || envelope.sent <= 0 || hasMark(envelope, mark)
        ? undefined
        : keysOf(routes.pubsubTopicOf(envelope.topic), messageOf(envelope, rules)),
  }
}

export class History implements StoreArchive {
  constructor(
    private readonly rules: HistoryRules,
    private readonly parts: HistoryParts,
  ) {}

  get isWorking(): boolean {
    return this.parts.archivist.problem === undefined
  }

  /** For a message from v2. False if it is not one to keep, or there is no room; else `flushed` says when it is safe. */
  take({ pubsubTopic, message, data }: Published): boolean {
    const { timestamp = 0n, ephemeral } = message
    if (ephemeral || timestamp <= 0n || timestamp / NANOSECONDS > unixSeconds(this.parts.clock) + MAX_LEAD) return false
    return this.parts.archivist.takeMessage({
      ...keysOf(pubsubTopic, message),
      data: encodeRlp([Buffer.from(pubsubTopic), data]),
    })
  }

  /** For a message that has crossed here. It is kept as its envelope, so that it takes no room twice. */
  takeCrossed(topic: Topic, plain: WakuMessage, published: Published): boolean {
    const isSame = this.rules.envelopeMeta && plain.timestamp === published.message.timestamp
    const envelope = isSame ? restoreEnvelope(plain, topic) : undefined
    return envelope === undefined ? this.take(published) : this.parts.archivist.take(envelope)
  }

  flushed(): Promise<void> {
    return this.parts.archivist.flushed()
  }

  async query(query: StoreQuery): ReturnType<StoreArchive['query']> {
    const { index, indexer } = this.parts
    if (indexer.backlog > 0) return 'not-ready'
    await indexer.catchUp()
    if (indexer.problem !== undefined) return 'not-ready'
    const { forward, limit, cursor } = query
    let [after, before]: Buffer[] = [
      timeKey(query.start ?? 0n),
      Buffer.concat([timeKey(query.end ?? END_OF_TIME), AFTER_ALL]),
    ]
    if (cursor !== undefined) {
      const [edge] = await index.locate([cursor])
      if (edge === undefined) return 'unknown-cursor'
      if (forward && edge.position.compare(after) > 0) after = edge.position
      if (!forward && edge.position.compare(before) < 0) before = edge.position
    }
    const found = (await this.#find(query, after, before)).sort((a, b) => (forward ? a.compare(b) : b.compare(a)))
    const page = query.includeData ? await this.#fitting(found.slice(0, limit)) : found.slice(0, limit)
    const next = page.length < found.length ? page.at(-1)?.subarray(HASH_OFFSET) : undefined
    if (!forward) page.reverse()
    const entries = query.includeData
      ? await this.#read(page)
      : page.map((position) => ({ hash: position.subarray(HASH_OFFSET) }))
    return { entries, cursor: next }
  }

  /** At least one more than the limit, if there are more. */
  async #find(query: StoreQuery, after: Buffer, before: Buffer): Promise<Position[]> {
    const { index } = this.parts
    const { hashes, forward } = query
    const streams = this.#streamsFor(query)
    if (hashes.length > 0) {
      const wanted = new Set(streams.map(toKey))
      const matches = ({ position, streams: own }: Located): boolean =>
        position.compare(after) > 0 && position.compare(before) < 0 && own.some((stream) => wanted.has(toKey(stream)))
      const located = await index.locate([...new Map(hashes.map((hash) => [toKey(hash), hash])).values()])
      return located.filter(matches).map(({ position }) => position)
    }
    const found: Position[] = []
    for (const stream of streams)
      found.push(...(await index.list({ stream, after, before, forward, limit: query.limit + 1 })))
    return found
  }

  #streamsFor({ pubsubTopic, contentTopics }: StoreQuery): Buffer[] {
    const { routes } = this.rules
    const shards = pubsubTopic === undefined ? routes.network.pubsubTopics : [pubsubTopic]
    if (contentTopics.length === 0) return shards.map((shard) => streamOf(shard))
    return [...new Set(contentTopics)].flatMap((topic) => {
      const searched = new Set([pubsubTopic ?? routes.pubsubTopicFor(topic), ...shards.slice(0, SEARCHED_SHARDS)])
      return [...searched].map((shard) => streamOf(shard, topic))
    })
  }

  /** The first of them that fit one answer. */
  async #fitting(positions: Position[]): Promise<Position[]> {
    const located = await this.parts.index.locate(positions.map((position) => position.subarray(HASH_OFFSET)))
    const sizes = new Map(located.map(({ position, size }) => [toKey(position), size]))
    const [first = []] = groupBySize(positions, (position) => sizes.get(toKey(position)) ?? 0, MAX_PAGE_BYTES)
    return first
  }

  async #read(positions: Position[]): Promise<StoreEntry[]> {
    const contents = await this.parts.index.read(positions)
    return contents.sort((a, b) => a.position.compare(b.position)).map((content) => this.#entryOf(content))
  }

  #entryOf(content: Content): StoreEntry {
    const hash = content.position.subarray(HASH_OFFSET)
    if ('envelopeRlp' in content) {
      const envelope = new Envelope(content.envelopeRlp)
      return {
        hash,
        message: encodeWakuMessage(messageOf(envelope, this.rules)),
        pubsubTopic: this.rules.routes.pubsubTopicOf(envelope.topic),
      }
    }
    const [pubsubTopic, message] = asList(decodeRlp(asBuffer(content.data), 'a stored message'), 'a stored message')
    return {
      hash,
      message: asBytes(message, 'a message'),
      pubsubTopic: asBytes(pubsubTopic, 'a pubsub topic').toString(),
    }
  }
}
