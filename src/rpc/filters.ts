import { setImmediate as nextTurn } from 'node:timers/promises'
import { hex } from '../base/bytes.js'
import { type Clock, within } from '../base/clock.js'
import { attempt, MalformedError, UserError } from '../base/errors.js'
import type { Logger } from '../base/log.js'
import { beginTurn } from '../base/turn.js'
import { publicKeyOf } from '../crypto/secp256k1.js'
import { Envelope } from '../envelope/envelope.js'
import { type DecryptionKey, decryptPayload, type OpenedPayload } from '../envelope/payload.js'
import type { Topic } from '../envelope/topic.js'
import { type Reader, readerName } from '../waku0/local.js'
import type { LegacyNode } from '../waku0/node.js'
import { type Encoding, type FilterMessage, filterMessage } from './filter-message.js'
import { newId } from './keys.js'
import { Opener } from './opener.js'

export interface Criteria {
  key: DecryptionKey
  /** Whole topics, or their first bytes. None means all. */
  topics: Buffer[]
  signer: Buffer | undefined
  minPow: number
  allowP2p: boolean
  /** Whether it begins with what the pool holds. */
  includePool: boolean
  encoding: Encoding
}

interface Filter extends Reader {
  criteria: Criteria
  keyName: string
  recipient: Buffer | undefined
  /** A subscription pushes instead of queueing. */
  push: ((message: FilterMessage) => void) | undefined
  /** By hash, since a mailserver may repeat what came live. */
  queue: Map<string, FilterMessage>
  queuedBytes: number
  /** Resolves when all that has come for it so far has been tried. */
  tried: Promise<unknown>
}

export interface FilterLimits {
  maxFilters: number
  maxQueued: number
}

const MAX_QUEUED_BYTES = 128 * 2 ** 20
const MESSAGE_OVERHEAD = 600
// How long a poll waits for what is still being tried, in milliseconds.
const POLL_PATIENCE = 1000

type Opening = OpenedPayload | undefined | Promise<OpenedPayload | undefined>

function sizeOf({ payload, padding }: FilterMessage): number {
  return payload.length + padding.length + MESSAGE_OVERHEAD
}

function beginsWith(topic: Topic, prefix: Buffer): boolean {
  return prefix.every((byte, index) => byte === ((topic >>> (24 - 8 * index)) & 0xff))
}

/** The applications' filters and subscriptions. A filter lives until it is deleted, however seldom it is polled. */
export class Filters {
  /** How many envelopes were not tried against a private key, since too many were waiting. */
  skipped = 0
  readonly #filters = new Map<string, Filter>()
  /** Filters with the same key share one decryption. */
  readonly #opened = new WeakMap<Envelope, Map<string, Opening>>()
  readonly #opener = new Opener()
  #queuedBytes = 0

  constructor(
    private readonly node: LegacyNode,
    private readonly limits: FilterLimits,
    private readonly clock: Clock,
    private readonly log: Logger,
  ) {
    node.on('p2pMessage', (envelope) => {
      for (const filter of this.#filters.values())
        if (filter.criteria.allowP2p && filter.wants(envelope.topic)) void this.#offer(filter, envelope, false)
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
      take: (envelope, origin) => this.#offer(filter, envelope, origin.startsWith('bridge')),
      criteria,
      keyName: 'symKey' in key ? `sym ${hex(key.symKey)}` : hex(key.privateKey),
      recipient: 'privateKey' in key ? publicKeyOf(key.privateKey) : undefined,
      push,
      queue: new Map(),
      queuedBytes: 0,
      tried: Promise.resolve(),
    }
    const id = newId()
    this.#filters.set(id, filter)
    this.node.requirements.want(filter, filter.topics ?? 'all')
    this.node.setReader(filter, true)
    if (criteria.includePool) filter.tried = this.#offerPool(filter)
    return id
  }

  delete(id: string): void {
    this.#getPolled(id)
    this.remove(id)
  }

  /** From here on, no filter is a recipient of bridged messages. */
  stop(): Promise<void> {
    for (const id of this.#filters.keys()) this.remove(id)
    return this.#opener.stop()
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
  async poll(id: string): Promise<FilterMessage[]> {
    // An application that has just posted expects to find its message.
    await within(this.clock, POLL_PATIENCE, this.#getPolled(id).tried, () => {})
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

  #isLive(filter: Filter): boolean {
    return this.node.relay.readers.has(filter)
  }

  async #offerPool(filter: Filter): Promise<void> {
    const { pool } = this.node.relay
    const keys = pool.keysWhere((slot) => filter.wants(pool.topic(slot)) && pool.admits(slot, filter.name))
    // A subscription's id goes out first.
    let isTurnOver = (): boolean => true
    for (const key of keys) {
      if (isTurnOver()) {
        await nextTurn()
        isTurnOver = beginTurn()
      }
      const slot = pool.find(key)
      if (!this.#isLive(filter)) return
      if (slot !== undefined) await this.#try(filter, new Envelope(pool.rlp(slot)), false)
    }
  }

  #offer(filter: Filter, envelope: Envelope, comesAgain: boolean): boolean | Promise<boolean> {
    const isTaken = this.#try(filter, envelope, comesAgain)
    if (isTaken instanceof Promise) filter.tried = Promise.allSettled([filter.tried, isTaken]).then(() => {})
    return isTaken
  }

  /** False if the envelope is not for this filter. One that `comesAgain` is refused while it cannot be tried. */
  #try(filter: Filter, envelope: Envelope, comesAgain: boolean): boolean | Promise<boolean> {
    if (envelope.pow < filter.criteria.minPow) return false
    if ('privateKey' in filter.criteria.key && this.#opener.isFull) {
      if (comesAgain) throw new Error('too many envelopes wait to be tried against private keys')
      this.skipped++
      this.log.warn(
        'envelopes come faster than private keys can be tried, and some are skipped; give the filters topics',
      )
      return false
    }
    const opening = this.#open(filter, envelope)
    if (!(opening instanceof Promise)) return this.#deliver(filter, envelope, opening)
    // Its bytes are a view of a whole packet.
    const copy = new Envelope(Buffer.from(envelope.rlp))
    return opening.then(
      (content) => this.#deliver(filter, copy, content),
      (error: unknown) => (comesAgain ? Promise.reject(error) : false),
    )
  }

  #open({ keyName, criteria: { key } }: Filter, envelope: Envelope): Opening {
    const byKey = this.#opened.get(envelope) ?? new Map<string, Opening>()
    this.#opened.set(envelope, byKey)
    if (byKey.has(keyName)) return byKey.get(keyName)
    const { data } = envelope
    const found = 'symKey' in key ? attempt(() => decryptPayload(data, key)) : this.#opener.open(data, key.privateKey)
    byKey.set(keyName, found instanceof MalformedError ? undefined : found)
    return byKey.get(keyName)
  }

  #deliver(filter: Filter, envelope: Envelope, content: OpenedPayload | undefined): boolean {
    const { signer, encoding } = filter.criteria
    if (!this.#isLive(filter) || content === undefined || (signer && !content.signer?.equals(signer))) return false
    const message = filterMessage(envelope, content, filter.recipient, encoding)
    if (filter.push !== undefined) filter.push(message)
    else if (!filter.queue.has(message.hash)) this.#enqueue(filter, message)
    return true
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
