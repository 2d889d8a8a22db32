import { type Clock, monotonic } from '../../base/clock.js'
import type { Topic } from '../../envelope/topic.js'
import type { Story } from '../trace.js'
import type { Journal } from './journal.js'
import { type Entry, Queue, type Work } from './queue.js'
import type { Direction, WaitingRecord } from './records.js'

/** What is known of a message beside its record. */
export interface Details extends Work {
  key: string
  topic: Topic
  ephemeral: boolean
  story: Story
  envelopeTime: number | undefined
}

const ENTRY_OVERHEAD = 256
// Beyond this, messages are read back from the journal when their turn comes.
const CACHE_SIZE = 16 * 2 ** 20
// Ephemeral messages cannot be, so they get this much memory more.
const EPHEMERAL_SIZE = 16 * 2 ** 20

/** The messages that wait to cross, by crossing key, and in a queue for each direction and topic. */
export class Outbox {
  readonly #entries = new Map<string, Entry>()
  readonly #queues: Record<Direction, Map<Topic, Queue>> = { v1_to_v2: new Map(), v2_to_v1: new Map() }
  readonly #sizes: Record<Direction, number> = { v1_to_v2: 0, v2_to_v1: 0 }
  #cached = 0
  #nextSequence = 0
  #firstOfThisRun = Infinity

  constructor(
    private readonly journal: Journal,
    private readonly maxSize: number,
    private readonly clock: Clock,
  ) {}

  get count(): number {
    return this.#entries.size
  }

  get size(): number {
    return this.#sizes.v1_to_v2 + this.#sizes.v2_to_v1
  }

  get(key: string): Entry | undefined {
    return this.#entries.get(key)
  }

  isFromEarlierRun({ sequence }: Entry): boolean {
    return sequence < this.#firstOfThisRun
  }

  /** Oldest first. */
  entries(): Iterable<Entry> {
    return this.#entries.values()
  }

  queues(direction: Direction): ReadonlyMap<Topic, Queue> {
    return this.#queues[direction]
  }

  /**
   * How many bytes must leave before a message fits. The last eighth is kept for topics that hold little, and half of
   * that for the direction that holds less, so that a flood leaves room for the rest.
   */
  shortfall(direction: Direction, topic: Topic, dataSize: number): number {
    const { maxSize } = this
    const isBusyTopic = (this.#queues[direction].get(topic)?.size ?? 0) > maxSize / 16
    const share = isBusyTopic ? 7 / 8 : this.#sizes[direction] > maxSize / 2 ? 15 / 16 : 1
    return Math.max(0, this.size + dataSize + ENTRY_OVERHEAD - share * maxSize)
  }

  hasMemoryForEphemeral(direction: Direction, topic: Topic, dataSize: number): boolean {
    const isBusyTopic = (this.#queues[direction].get(topic)?.size ?? 0) > CACHE_SIZE
    return this.#cached + dataSize + ENTRY_OVERHEAD <= CACHE_SIZE + (isBusyTopic ? EPHEMERAL_SIZE / 2 : EPHEMERAL_SIZE)
  }

  /** It may keep `data`, which must not be a view of anything large. */
  add({ direction, expiry, data }: Pick<WaitingRecord, 'direction' | 'expiry' | 'data'>, details: Details): Entry {
    this.#firstOfThisRun = Math.min(this.#firstOfThisRun, this.#nextSequence)
    const record = { direction, sequence: this.#nextSequence, queuedAt: details.story.receivedAt, expiry, data }
    const entry = this.entryFor(record, details)
    this.insert(entry)
    this.save(entry, data)
    return entry
  }

  /** Makes an entry, which must then be inserted. */
  entryFor(record: WaitingRecord, details: Details): Entry {
    const { key, topic, ephemeral, story, envelopeTime, tries, restorableUntil } = details
    const { direction, sequence, queuedAt, expiry } = record
    const size = record.data.length + ENTRY_OVERHEAD
    const data = ephemeral || this.#cached + size <= CACHE_SIZE ? record.data : undefined
    if (data !== undefined) this.#cached += size
    return {
      key,
      direction,
      topic,
      sequence,
      queuedAt,
      since: monotonic(this.clock) - Math.max(0, this.clock.now() - queuedAt),
      expiry,
      ephemeral,
      size,
      tries,
      restorableUntil,
      story,
      envelopeTime,
      data,
      inDoubt: false,
      expectedUntil: 0,
      hasStoredReceipts: false,
      queue: undefined,
      previous: undefined,
      next: undefined,
    }
  }

  /** Entries must come in the order of their sequence numbers. */
  insert(entry: Entry): void {
    const { direction, topic } = entry
    const queue = this.#queues[direction].get(topic) ?? new Queue(direction, topic)
    this.#queues[direction].set(topic, queue)
    queue.append(entry)
    this.#entries.set(entry.key, entry)
    this.#sizes[direction] += entry.size
    this.#nextSequence = entry.sequence + 1
  }

  save({ key, direction, sequence, queuedAt, expiry, ephemeral }: Entry, data: Uint8Array): void {
    if (!ephemeral) this.journal.set(key, { direction, sequence, queuedAt, expiry, data })
  }

  /** So that an end point does not get the message again after a restart. */
  saveReceipts(entry: Entry): void {
    if (entry.ephemeral) return
    entry.hasStoredReceipts = true
    this.journal.setReceipts(entry.key, entry.story.receipts)
  }

  /** Undefined if the entry has left the outbox meanwhile. */
  async read(entry: Entry): Promise<Uint8Array | undefined> {
    const record = entry.data === undefined ? await this.journal.get(entry.key) : { data: entry.data }
    return entry.queue !== undefined && record !== undefined && 'data' in record ? record.data : undefined
  }

  remove(entry: Entry): void {
    const { queue, direction } = entry
    queue?.remove(entry)
    if (queue?.count === 0) this.#queues[direction].delete(entry.topic)
    this.#entries.delete(entry.key)
    this.#sizes[direction] -= entry.size
    if (entry.data !== undefined) this.#cached -= entry.size
    if (!entry.ephemeral) this.journal.set(entry.key, undefined)
    if (entry.hasStoredReceipts) this.journal.setReceipts(entry.key, undefined)
  }
}
