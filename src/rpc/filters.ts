import { setImmediate as nextTurn } from 'node:timers/promises'
import { hex } from '../base/bytes.js'
import { type Clock, within } from '../base/clock.js'
import { UserError } from '../base/errors.js'
import type { Logger } from '../base/log.js'
import { Turns } from '../base/turn.js'
import { mayBeEcies } from '../crypto/ecies.js'
import { publicKeyOf } from '../crypto/secp256k1.js'
import { Envelope } from '../envelope/envelope.js'
import type { DecryptionKey, OpenedPayload } from '../envelope/payload.js'
import type { Topic } from '../envelope/topic.js'
import { type Reader, readerName } from '../waku0/local.js'
import type { LegacyNode } from '../waku0/node.js'
import { Backlog } from './backlog.js'
import { type Encoding, type FilterMessage, filterMessage } from './filter-message.js'
import { newId } from './keys.js'
import { Opener } from './opener.js'
import { Trial } from './trial.js'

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
  /** How many of its tries are in a backlog. */
  waiting: number
}

export interface FilterLimits {
  maxFilters: number
  maxQueued: number
}

const MAX_QUEUED_BYTES = 128 * 2 ** 20
const MESSAGE_OVERHEAD = 600
// How long a poll waits for what is still being tried, in milliseconds.
const POLL_PATIENCE = 1000
const MAX_PRIVATE_TRIES = 10_000
const MAX_SYMMETRIC_TRIES = 100_000

function sizeOf({ payload, padding }: FilterMessage): number {
  return payload.length + padding.length + MESSAGE_OVERHEAD
}

/** Takes as long for 10,000 topics as for one. */
function matcherOf(prefixes: readonly Buffer[]): (topic: Topic) => boolean {
  if (prefixes.length === 0 || prefixes.some(({ length }) => length === 0)) return () => true
  const byLength = [1, 2, 3, 4].map((length) => ({
    shift: 32 - 8 * length,
    starts: new Set(prefixes.filter((each) => each.length === length).map((each) => each.readUIntBE(0, length))),
  }))
  const used = byLength.filter(({ starts }) => starts.size > 0)
  return (topic) => used.some(({ shift, starts }) => starts.has(topic >>> shift))
}

/** The applications' filters and subscriptions. A filter lives until it is deleted, however seldom it is polled. */
export class Filters {
  /** How many envelopes were not tried against a filter, since too many were waiting. */
  skipped = 0
  readonly #filters = new Map<string, Filter>()
  readonly #trials = new WeakMap<Envelope, Trial>()
  /** Apart, so that the quick tries never wait for the slow ones. */
  readonly #backlogs = { private: new Backlog(MAX_PRIVATE_TRIES), symmetric: new Backlog(MAX_SYMMETRIC_TRIES) }
  readonly #poolTurns = new Turns()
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
      wants: matcherOf(topics),
      take: (envelope, origin) => this.#offer(filter, envelope, origin.startsWith('bridge')),
      criteria,
      keyName: 'symKey' in key ? `sym ${hex(key.symKey)}` : hex(key.privateKey),
      recipient: 'privateKey' in key ? publicKeyOf(key.privateKey) : undefined,
      push,
      queue: new Map(),
      queuedBytes: 0,
      tried: Promise.resolve(),
      waiting: 0,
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
    // What comes from now on reaches the filter anyway.
    const { slots, isUnchanged } = pool.snapshot()
    // A subscription's id goes out first.
    await nextTurn()
    for (const slot of slots) {
      if (!this.#isLive(filter)) return
      await this.#poolTurns.run(() => {
        if (!isUnchanged(slot) || !filter.wants(pool.topic(slot)) || !pool.admits(slot, filter.name)) return false
        return this.#try(filter, new Envelope(pool.rlp(slot)), false)
      })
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
    const { key } = filter.criteria
    if ('privateKey' in key && !mayBeEcies(envelope.data)) return false
    const trial = this.#trials.get(envelope) ?? new Trial(envelope)
    this.#trials.set(envelope, trial)
    if ('symKey' in key && filter.waiting === 0 && !trial.isTurnOver())
      return this.#deliver(filter, envelope, trial.openWith(key.symKey, filter.keyName))

    const backlog = this.#backlogs['symKey' in key ? 'symmetric' : 'private']
    if (!backlog.hasRoomFor(trial.envelope)) {
      if (comesAgain) throw new Error('too many envelopes wait to be tried against filters')
      this.skipped++
      this.log.warn('envelopes come faster than filters can be tried, and some are skipped; give the filters topics')
      return false
    }
    trial.keep()
    filter.waiting++
    return backlog
      .add(trial.envelope, () => this.#tryLater(filter, trial))
      .catch((error: unknown) => (comesAgain ? Promise.reject(error) : false))
      .finally(() => filter.waiting--)
  }

  async #tryLater(filter: Filter, trial: Trial): Promise<boolean> {
    if (!this.#isLive(filter)) return false
    const { key } = filter.criteria
    const content =
      'symKey' in key
        ? trial.openWith(key.symKey, filter.keyName)
        : await trial.openOn(this.#opener, key.privateKey, filter.keyName)
    return this.#deliver(filter, trial.envelope, content)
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
