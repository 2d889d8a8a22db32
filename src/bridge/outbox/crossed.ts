import type { Journal } from './journal.js'

/** Among the journal's positions: the time before which what has crossed may have been forgotten. */
export const FORGOTTEN = 'forgotten'

/** The record of what has crossed: crossing keys, each until a Unix time. */
export class Crossed {
  readonly #until = new Map<string, number>()
  /** No record ends before this. */
  #earliest = Infinity

  constructor(
    private readonly journal: Journal,
    private readonly capacity: number,
    private readonly onFull: () => void,
  ) {}

  get size(): number {
    return this.#until.size
  }

  has(key: string, now: number): boolean {
    return (this.#until.get(key) ?? 0) >= now
  }

  load(key: string, until: number): void {
    this.#until.set(key, until)
    this.#earliest = Math.min(this.#earliest, until)
  }

  /** Never shortens a record. One that is not `durable` stays in memory. */
  add(key: string, until: number, durable: boolean): void {
    if (until <= (this.#until.get(key) ?? 0)) return
    this.load(key, until)
    if (durable) this.journal.set(key, { until })
    // Many at a time, since each new iterator first walks the holes that earlier deletions left.
    if (this.#until.size > this.capacity) this.#forgetOldest(Math.ceil(this.capacity / 64))
  }

  /** For a key that is about to wait in the outbox again, whose record on disk is the outbox's from then on. */
  release(key: string): void {
    this.#until.delete(key)
  }

  /** Forgets the records that ended before `horizon`. */
  sweep(horizon: number): void {
    if (horizon <= this.#earliest) return
    this.#earliest = Infinity
    this.journal.setPosition(FORGOTTEN, horizon)
    for (const [key, until] of this.#until) {
      if (until < horizon) this.#forget(key)
      else this.#earliest = Math.min(this.#earliest, until)
    }
  }

  #forgetOldest(count: number): void {
    this.onFull()
    const left = this.#until.size - count
    for (const key of this.#until.keys()) {
      if (this.#until.size <= left) return
      this.#forget(key)
    }
  }

  #forget(key: string): void {
    this.#until.delete(key)
    this.journal.set(key, undefined)
  }
}
