import { hex, hex0x } from '../base/bytes.js'
import { attempt, MalformedError, UserError } from '../base/errors.js'
import type { Logger } from '../base/log.js'
import { publicKeyOf } from '../crypto/secp256k1.js'
import type { Envelope } from '../envelope/envelope.js'
import { type DecryptionKey, decryptPayload, type OpenedPayload } from '../envelope/payload.js'
import { formatTopic, type Topic } from '../envelope/topic.js'
import { type Reader, readerName } from '../waku0/local.js'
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

interface Filter extends Reader {
  criteria: Criteria
  keyName: string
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

function beginsWith(topic: Topic, prefix: Buffer): boolean {
  return prefix.every((byte, index) => byte === ((topic >>> (24 - 8 * index)) & 0xff))
}

/** The applications' filters and subscriptions. A filter lives until it is deleted, however seldom it is polled. */
export class Filters {
  readonly #filters = new Map<string, Filter>()
  /** Filters with the same key share one decryption. */
  readonly #opened = new WeakMap<Envelope, Map<string, OpenedPayload | MalformedError | undefined>>()
  #queuedBytes = 0

  constructor(
    private readonly node: LegacyNode,
    private readonly limits: FilterLimits,
    private readonly log: Logger,
  ) {
    node.on('p2pMessage', (envelope) => {
      for (const filter of this.#filters.values())
        if (filter.criteria.allowP2p && filter.wants(envelope.topic)) this.#offer(filter, envelope)
    })
  }

  get size(): number {
    return this.#filters.size
  }

  add(criteria: Criteria, push?: Filter['push']): string {
    if (this.size >= this.limits.maxFilters)
      throw new UserError(`there are ${this.size} filters already; delete some, or raise --rpc-max-filters`)
    const { key, topics } = criteria
    const isExact = topics.length > 0 && topics.every((topic) => topic.length === 4)
    const filter: Filter = {
      topics: isExact ? topics.map((topic) => topic.readUInt32BE()) : undefined,
      name: readerName('filter'),
      wants: (topic) => topics.length === 0 || topics.some((prefix) => beginsWith(topic, prefix)),
      take: (envelope) => this.#offer(filter, envelope),
      criteria,
      keyName: 'symKey' in key ? `sym ${hex(key.symKey)}` : hex(key.privateKey),
      recipient: 'privateKey' in key ? hex0x(publicKeyOf(key.privateKey)) : undefined,
      push,
      queue: new Map(),
      queuedBytes: 0,
    }
    const id = newId()
    this.#filters.set(id, filter)
    this.node.requirements.want(filter, filter.topics ?? 'all')
    this.node.setReader(filter, true)
    return id
  }

  delete(id: string): void {
    this.#getPolled(id)
    this.remove(id)
  }

  /** From here on, no filter is a recipient of bridged messages. */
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

  /** False if the envelope is not for this filter. */
  #offer(filter: Filter, envelope: Envelope): boolean {
    const { signer, minPow } = filter.criteria
    const content = envelope.pow < minPow ? undefined : this.#open(filter, envelope)
    if (content === undefined || (signer && !content.signer?.equals(signer))) return false
    const message: FilterMessage = {
      sig: content.signer && hex0x(content.signer),
      ttl: envelope.ttl,
      timestamp: envelope.sent,
      topic: formatTopic(envelope.topic),
      payload: hex0x(content.payload),
      padding: hex0x(content.padding),
      // A P2P Message may have a ttl of 0, and JSON has no infinity.
      pow: Math.min(envelope.pow, Number.MAX_VALUE),
      hash: hex0x(envelope.hash),
      recipientPublicKey: filter.recipient,
    }
    if (filter.push !== undefined) filter.push(message)
    else if (!filter.queue.has(message.hash)) this.#enqueue(filter, message)
    return true
  }

  #open({ keyName, criteria }: Filter, envelope: Envelope): OpenedPayload | undefined {
    const byKey = this.#opened.get(envelope) ?? new Map<string, OpenedPayload | MalformedError | undefined>()
    this.#opened.set(envelope, byKey)
    if (!byKey.has(keyName))
      byKey.set(
        keyName,
        attempt(() => decryptPayload(envelope.data, criteria.key)),
      )
    const content = byKey.get(keyName)
    return content instanceof MalformedError ? undefined : content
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
