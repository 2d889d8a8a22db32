import type { WaitingRecord } from './records.js'

/** A message in the outbox. */
export interface Entry extends Omit<WaitingRecord, 'data'> {
  readonly key: string
  readonly ephemeral: boolean
  /** What it counts against the outbox's size. */
  readonly size: number
  /** The expected tries to seal it, if that is costly; else 0. */
  readonly work: number
  /** Undefined if only the journal has it. */
  data: Uint8Array | undefined
  /** Whether it is being sealed or sent. */
  busy: boolean
  /** Undefined once it has left the outbox. */
  queue: Queue | undefined
  previous: Entry | undefined
  next: Entry | undefined
}

/** Entries in order. Each keeps its place while it is sent, so that a second try is in order too. */
export class Queue {
  size = 0
  work = 0
  #first: Entry | undefined
  #last: Entry | undefined
  /** Every entry before this one is busy. */
  #cursor: Entry | undefined

  get first(): Entry | undefined {
    return this.#first
  }

  append(entry: Entry): void {
    entry.queue = this
    entry.previous = this.#last
    if (this.#last === undefined) this.#first = entry
    else this.#last.next = entry
    this.#last = entry
    this.#cursor ??= entry
    this.size += entry.size
    this.work += entry.work
  }

  remove(entry: Entry): void {
    const { previous, next } = entry
    if (previous === undefined) this.#first = next
    else previous.next = next
    if (next === undefined) this.#last = previous
    else next.previous = previous
    if (this.#cursor === entry) this.#cursor = next
    entry.queue = entry.previous = entry.next = undefined
    this.size -= entry.size
    this.work -= entry.work
  }

  /** The first entry that is not busy, which it then is. */
  take(): Entry | undefined {
    while (this.#cursor?.busy) this.#cursor = this.#cursor.next
    const entry = this.#cursor
    if (entry !== undefined) entry.busy = true
    return entry
  }

  putBack(entry: Entry): void {
    entry.busy = false
    this.#cursor = this.#first
  }
}
