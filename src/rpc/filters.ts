import { hex, hex0x } from '../base/bytes.js'
import { attempt, MalformedError, UserError } from '../base/errors.js'
import type { Logger } from '../base/log.js'
import { publicKeyOf } from '../crypto/secp256k1.js'
import type { Envelope } from '../envelope/envelope.js'
import { type DecryptionKey, decryptPayload, type OpenedPayload } from '../envelope/payload.js'
import { formatTopic } from '../envelope/topic.js'
import type { LegacyNode } from '../waku0/node.js'
import { newId } from './keys.js'

export interface Criteria {
  key: DecryptionKey
  /** Whole topics, or their first bytes. None means all. */
  topics: Buffer[]
  signer: Buffer | undefined
  minPow: number
  allowP2p: boolean
}

/** As the API returns it. */
export interface FilterMessage {
  sig?: string
  ttl: number
  timestamp: number
  topic: string
  payload: string
  padding: string
  pow: number
  hash: string
  recipientPublicKey?: string
}

interface Filter {
  criteria: Criteria
  keyName: string
  prefixes: string[]
  recipient: string | undefined
  /** A subscription pushes instead of queueing. */
  push: ((message: FilterMessage) => void) | undefined
  /** By hash, since a mailserver may repeat what came live. */
  queue: Map<string, FilterMessage>
  queuedBytes: number
}

export interface FilterLimits {
  maxFilters: number
  maxQueued: number
}

const MAX_QUEUED_BYTES = 128 * 2 ** 20
const MESSAGE_OVERHEAD = 600

function sizeOf({ payload, padding }: FilterMessage): number {
  return payload.length + padding.length + MESSAGE_OVERHEAD
}

/** The applications' filters and subscriptions. A filter lives until it is deleted, however seldom it is polled. */
export class Filters {
  readonly #filters = new Map<string, Filter>()
  #queuedBytes = 0

  constructor(
    private readonly node: LegacyNode,
    private readonly limits: FilterLimits,
    private readonly log: Logger,
  ) {
    node.on('envelope', (envelope) => this.#offer(envelope, false))
    node.on('p2pMessage', (envelope) => this.#offer(envelope, true))
  }

  get size(): number {
    return this.#filters.size
  }

  add(criteria: Criteria, push?: Filter['push']): string {
    if (this.size >= this.limits.maxFilters)
      throw new UserError(`there are ${this.size} filters already; delete some, or raise --rpc-max-filters`)
    const { key, topics } = criteria
    const filter: Filter = {
      criteria,
      keyName: 'symKey' in key ? `sym ${hex(key.symKey)}` : hex(key.privateKey),
      prefixes: topics.map(hex0x),
      recipient: 'privateKey' in key ? hex0x(publicKeyOf(key.privateKey)) : undefined,
      push,
      queue: new Map(),
      queuedBytes: 0,
    }
    const id = newId()
    this.#filters.set(id, filter)
    const isExact = topics.length > 0 && topics.every((topic) => topic.length === 4)
    this.node.requirements.want(filter, isExact ? topics.map((topic) => topic.readUInt32BE()) : 'all')
    this.node.setReader(filter, true)
    return id
  }

  delete(id: string): void {
    this.#getPolled(id)
    this.remove(id)
  }

  /** From here on, no filter counts as a taker of bridged messages. */
  clear(): void {
    for (const id of this.#filters.keys()) this.remove(id)
  }

  /** Ends a filter or a subscription, if it has not ended. */
  remove(id: string): void {
    const filter = this.#filters.get(id)
    if (filter === undefined) return
    this.#filters.delete(id)
    this.#queuedBytes -= filter.queuedBytes
    this.node.requirements.want(filter, undefined)
    this.node.setReader(filter, false)
  }

  /** Empties a filter's queue. */
  poll(id: string): FilterMessage[] {
    const filter = this.#getPolled(id)
    const messages = [...filter.queue.values()]
    filter.queue.clear()
    this.#queuedBytes -= filter.queuedBytes
    filter.queuedBytes = 0
    return messages
  }

  #getPolled(id: string): Filter {
    const filter = this.#filters.get(id)
    if (filter === undefined || filter.push !== undefined) throw new UserError('filter not found')
    return filter
  }

  #offer(envelope: Envelope, isP2p: boolean): void {
    if (this.size === 0) return
    const topic = formatTopic(envelope.topic)
    const opened = new Map<string, OpenedPayload | MalformedError | undefined>()
    for (const filter of this.#filters.values()) {
      const { key, signer, minPow, allowP2p } = filter.criteria
      if ((isP2p && !allowP2p) || envelope.pow < minPow) continue
      if (filter.prefixes.length > 0 && !filter.prefixes.some((prefix) => topic.startsWith(prefix))) continue
      if (!opened.has(filter.keyName))
        opened.set(
          filter.keyName,
          attempt(() => decryptPayload(envelope.data, key)),
        )
      const content = opened.get(filter.keyName)
      if (content === undefined || content instanceof MalformedError || (signer && !content.signer?.equals(signer)))
        continue
      const message: FilterMessage = {
        sig: content.signer && hex0x(content.signer),
        ttl: envelope.ttl,
        timestamp: envelope.sent,
        topic,
        payload: hex0x(content.payload),
        padding: hex0x(content.padding),
        // A P2P Message may have a ttl of 0, and JSON has no infinity.
        pow: Math.min(envelope.pow, Number.MAX_VALUE),
        hash: hex0x(envelope.hash),
        recipientPublicKey: filter.recipient,
      }
      if (filter.push !== undefined) filter.push(message)
      else if (!filter.queue.has(message.hash)) this.#enqueue(filter, message)
    }
  }

  #enqueue(filter: Filter, message: FilterMessage): void {
    filter.queue.set(message.hash, message)
    filter.queuedBytes += sizeOf(message)
    this.#queuedBytes += sizeOf(message)
    if (filter.queue.size > this.limits.maxQueued) this.#dropOldest(filter)
    // The filter that holds the most pays, so that a forgotten one cannot crowd out the others.
    while (this.#queuedBytes > MAX_QUEUED_BYTES) {
      this.#dropOldest([...this.#filters.values()].reduce((a, b) => (b.queuedBytes > a.queuedBytes ? b : a)))
    }
  }

  #dropOldest(filter: Filter): void {
    const [oldest] = filter.queue.values()
    filter.queue.delete(oldest.hash)
    filter.queuedBytes -= sizeOf(oldest)
    this.#queuedBytes -= sizeOf(oldest)
    this.log.warn("a filter's queue is full, and loses its oldest messages; poll it more often, or delete it")
  }
}
