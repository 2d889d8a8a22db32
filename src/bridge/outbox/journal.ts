import { fromKey, toKey } from '../../base/bytes.js'
import { Coalescer } from '../../base/coalescer.js'
import { MalformedError } from '../../base/errors.js'
import { damaged, storeError } from '../../base/level.js'
import { Receipts } from './receipts.js'
import { decodeReceipts, decodeRecord, encodeReceipts, encodeRecord, type JournalRecord } from './records.js'

/** What the journal needs of a disk. */
export interface Store {
  /** Names it in errors. */
  readonly place: string
  /** Those of messages and receipts. */
  entries(): AsyncIterable<[Buffer, Buffer]>
  get(key: Buffer): Promise<Buffer | undefined>
  /** All or nothing. An undefined value deletes. */
  write(changes: [key: Buffer, value: Buffer | undefined][]): Promise<void>
}

// The first byte of a key; the crossing key follows.
export const MESSAGE = 'm'
const RECEIPTS = 'r'
// The name of a side or shard follows. It lies outside of what `entries` gives, so a release that does not catch up never reads it.
const POSITION = 'c'

type Change = JournalRecord | Receipts | undefined

/** Records by crossing key, written in groups. After one failed write it takes no more. */
export class Journal {
  #pending = new Map<string, Change>()
  #writing = new Map<string, Change>()
  #failure: Error | undefined
  readonly #writes = new Coalescer(() => this.#write())

  constructor(
    private readonly store: Store,
    private readonly onFailure: (error: Error) => void,
  ) {}

  /** Receipts come after all messages. */
  async *load(): AsyncGenerator<[string, JournalRecord | Receipts]> {
    try {
      for await (const [key, value] of this.store.entries()) {
        const name = toKey(key)
        yield [name.slice(1), name[0] === RECEIPTS ? decodeReceipts(key, value) : decodeRecord(key, value)]
      }
    } catch (error) {
      throw this.#explain(error)
    }
  }

  /** Undefined deletes. */
  set(key: string, record: JournalRecord | undefined): void {
    this.#change(MESSAGE + key, record)
  }

  setReceipts(key: string, receipts: Receipts | undefined): void {
    this.#change(RECEIPTS + key, receipts)
  }

  get(key: string): Promise<JournalRecord | undefined> {
    return this.#read(MESSAGE + key)
  }

  /** The Unix time up to which a side or shard has been read. */
  setPosition(source: string, until: number): void {
    this.#change(POSITION + source, { until })
  }

  async position(source: string): Promise<number | undefined> {
    const record = await this.#read(POSITION + source)
    return record !== undefined && 'until' in record ? record.until : undefined
  }

  /** Resolves when everything set so far would survive a crash. */
  flushed(): Promise<void> {
    // After a failure, each write fails at once.
    return this.#failure === undefined ? this.#writes.settled() : this.#writes.request()
  }

  async #read(name: string): Promise<JournalRecord | undefined> {
    for (const unwritten of [this.#pending, this.#writing]) {
      const change = unwritten.get(name)
      if (unwritten.has(name) && !(change instanceof Receipts)) return change
    }
    try {
      const storeKey = fromKey(name)
      const value = await this.store.get(storeKey)
      return value && decodeRecord(storeKey, value)
    } catch (error) {
      throw this.#fail(error)
    }
  }

  #change(name: string, change: Change): void {
    if (this.#failure !== undefined) return
    this.#pending.set(name, change)
    void this.#writes.request()
  }

  async #write(): Promise<void> {
    if (this.#failure !== undefined) throw this.#failure
    this.#writing = this.#pending
    this.#pending = new Map()
    try {
      await this.store.write(
        Array.from(this.#writing, ([name, change]) => {
          const key = fromKey(name)
          return [key, change instanceof Receipts ? encodeReceipts(key, change) : change && encodeRecord(key, change)]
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
