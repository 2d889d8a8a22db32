import { type Level, storeError } from '../base/level.js'

export type Batch = ReturnType<Level['batch']>

export interface Totals {
  envelopes: number
  /** Of envelopes, and of messages with bytes of their own. */
  bytes: number
  /** Those messages. */
  messages: number
}

const TOTALS = Buffer.from('count')

export function prefixed(...parts: Buffer[]): Buffer {
  return Buffer.concat(parts)
}

/** All keys that begin with one byte. */
export function under(prefix: Buffer): { gt: Buffer; lt: Buffer } {
  return { gt: prefix, lt: Buffer.of(prefix[0] + 1) }
}

/** An archive's LevelDB: writes take turns, keep the totals, and recover from one that has failed. */
export class LevelStore {
  totals: Totals = { envelopes: 0, bytes: 0, messages: 0 }
  #lastWrite: Promise<unknown> = Promise.resolve()
  #hasFailed = false

  constructor(
    readonly db: Level,
    private readonly place: string,
  ) {}

  async readTotals(): Promise<void> {
    const [envelopes = 0, bytes = 0, messages = 0] =
      (await this.db.get(TOTALS))?.toString().split(' ').map(Number) ?? []
    this.totals = { envelopes, bytes, messages }
  }

  inTurn<T>(write: () => Promise<T>): Promise<T> {
    const done = this.#lastWrite
      .then(() => this.#recover())
      .then(write)
      .catch((error: unknown) => {
        this.#hasFailed = true
        throw storeError(this.place, error)
      })
    this.#lastWrite = done.catch(() => {})
    return done
  }

  /** Only within `inTurn`. What a crash may lose without harm needs no `sync`. */
  async commit(batch: Batch, { envelopes = 0, bytes = 0, messages = 0 }: Partial<Totals>, sync = true): Promise<void> {
    if (batch.length === 0) return batch.close()
    const now = this.totals
    const totals = { envelopes: now.envelopes + envelopes, bytes: now.bytes + bytes, messages: now.messages + messages }
    await batch.put(TOTALS, Buffer.from(`${totals.envelopes} ${totals.bytes} ${totals.messages}`)).write({ sync })
    this.totals = totals
  }

  async close(): Promise<void> {
    await this.#lastWrite
    await this.db.close()
  }

  /**
   * A failed write leaves part of a record in LevelDB's log, and all that follows it there would be lost at the next
   * start. Opening the store again begins a new log.
   */
  async #recover(): Promise<void> {
    if (!this.#hasFailed) return
    await this.db.close()
    await this.db.open()
    await this.readTotals()
    this.#hasFailed = false
  }
}
