import type { Topic } from '../../envelope/topic.js'
import type { Story } from '../trace.js'
import type { Role } from './receipts.js'
import type { Direction, WaitingRecord } from './records.js'

/** What it takes to seal a message. */
export interface Work {
  /** The expected tries. */
  readonly tries: number
  /** Up to this Unix time, its original envelope can be restored instead. */
  readonly restorableUntil: number
}

/** A message in the outbox. */
export interface Entry extends Omit<WaitingRecord, 'data'>, Work {
  readonly key: string
  readonly topic: Topic
  readonly ephemeral: boolean
  /** What it counts against the outbox's size. */
  readonly size: number
  /** Its arrival, on the monotonic clock. */
  readonly since: number
  readonly story: Story
  /** The Unix time at which it was first sent, if that was as an envelope. */
  readonly envelopeTime: number | undefined
  /** Undefined if only the journal has it. */
  readonly data: Uint8Array | undefined
  /** Whether somebody may have its last envelope, and has not said so. */
  inDoubt: boolean
  /** The Unix time up to which it may come again from the bridge that has handed it over, or 0. */
  expectedUntil: number
  /** Whether the journal has receipts for it. */
  hasStoredReceipts: boolean
  /** Undefined once it has left the outbox. */
  queue: Queue | undefined
  previous: Entry | undefined
  next: Entry | undefined
}

/** One party's place in a queue. */
export interface Place {
  /** The last entry that it has passed; undefined at the start. */
  last: Entry | undefined
  /** The entries that this party has failed to take. */
  failures: Map<Entry, { count: number; retryAt: number }> | undefined
  /** What the party counted as when it began at the head of the queue. */
  readonly role: Role
  /** Keeps its offers in order; see `Offers`. */
  lastStep: number
}

/** The entries of one direction and topic, in order. Each keeps its place until it leaves the outbox. */
export class Queue {
  size = 0
  count = 0
  /** By each party's line. */
  readonly places = new Map<object, Place>()
  #first: Entry | undefined
  #last: Entry | undefined

  constructor(
    readonly direction: Direction,
    readonly topic: Topic,
  ) {}

  get first(): Entry | undefined {
    return this.#first
  }

  after({ last }: Place): Entry | undefined {
    return last === undefined ? this.#first : last.next
  }

  append(entry: Entry): void {
    entry.queue = this
    entry.previous = this.#last
    if (this.#last === undefined) this.#first = entry
    else this.#last.next = entry
    this.#last = entry
    this.size += entry.size
    this.count++
  }

  remove(entry: Entry): void {
    const { previous, next } = entry
    if (previous === undefined) this.#first = next
    else previous.next = next
    if (next === undefined) this.#last = previous
    else next.previous = previous
    for (const place of this.places.values()) {
      if (place.last === entry) place.last = previous
      place.failures?.delete(entry)
    }
    entry.queue = entry.previous = entry.next = undefined
    this.size -= entry.size
    this.count--
  }
}
