import { fromKey, toKey } from '../base/bytes.js'
import { Coalescer } from '../base/coalescer.js'
import { MalformedError } from '../base/errors.js'
import { damaged, type Level, storeError } from '../base/level.js'
import { decodeRecord, encodeRecord, type JournalRecord } from './records.js'

/** What the journal needs of a disk. */
export interface Store {
  /** Names it in errors. */
  readonly place: string
  entries(): AsyncIterable<[Buffer, Buffer]>
  get(key: Buffer): Promise<Buffer | undefined>
  /** All or nothing. An undefined value deletes. */
  write(changes: [key: Buffer, value: Buffer | undefined][]): Promise<void>
}

const PREFIX = 'm'

export function levelStore(db: Level, place: string): Store {
  return {
    place,
    entries: () => db.iterator({ gte: fromKey(PREFIX), lt: fromKey('n') }),
    get: (key) => db.get(key),
    write(changes) {
      const batch = db.batch()
      for (const [key, value] of changes) {
        if (value === undefined) batch.del(key)
        else batch.put(key, value)
      }
      return batch.write({ sync: true })
    },
  }
}

/** Records by crossing key, written in groups. After one failed write it takes no more. */
export class Journal {
  #pending = new Map<string, JournalRecord | undefined>()
  #writing = new Map<string, JournalRecord | undefined>()
  #failure: Error | undefined
  readonly #writes = new Coalescer(() => this.#write())

  constructor(
    private readonly store: Store,
    private readonly onFailure: (error: Error) => void,
  ) {}

  async *load(): AsyncGenerator<[string, JournalRecord]> {
    try {
      for await (const [key, value] of this.store.entries())
        yield [toKey(key).slice(PREFIX.length), decodeRecord(key, value)]
    } catch (error) {
      throw this.#explain(error)
    }
  }

  /** Undefined deletes. */
  set(key: string, record: JournalRecord | undefined): void {
    if (this.#failure !== undefined) return
    this.#pending.set(key, record)
    void this.#writes.request()
  }

  async get(key: string): Promise<JournalRecord | undefined> {
    for (const unwritten of [this.#pending, this.#writing]) if (unwritten.has(key)) return unwritten.get(key)
    try {
      const storeKey = fromKey(PREFIX + key)
      const value = await this.store.get(storeKey)
      return value && decodeRecord(storeKey, value)
    } catch (error) {
      throw this.#fail(error)
    }
  }

  /** Resolves when everything set so far would survive a crash. */
  flushed(): Promise<void> {
    // After a failure, each write fails at once.
    return this.#failure === undefined ? this.#writes.settled() : this.#writes.request()
  }

  async #write(): Promise<void> {
    if (this.#failure !== undefined) throw this.#failure
    this.#writing = this.#pending
    this.#pending = new Map()
    try {
      await this.store.write(
        Array.from(this.#writing, ([key, record]) => {
          const storeKey = fromKey(PREFIX + key)
          return [storeKey, record && encodeRecord(storeKey, record)]
        }),
      )
      this.#writing = new Map()
    } catch (error) {
      throw this.#fail(error)
    }
  }

  #explain(error: unknown): Error {
    return error instanceof MalformedError
      ? damaged(this.store.place, error.message)
      : storeError(this.store.place, error)
  }

  #fail(error: unknown): Error {
    if (this.#failure === undefined) {
      this.#failure = this.#explain(error)
      this.onFailure(this.#failure)
    }
    return this.#failure
  }
}
