import type { Journal } from './journal.js'
import type { Entry, Queue } from './queue.js'
import type { WaitingRecord } from './records.js'

const ENTRY_OVERHEAD = 256
// Beyond this, messages are read back from the journal when their turn comes.
const CACHE_SIZE = 16 * 2 ** 20
// Ephemeral messages cannot be, so they get this much memory more.
const EPHEMERAL_SIZE = 16 * 2 ** 20

/** The messages that wait to cross, by crossing key. */
export class Outbox {
  readonly #entries = new Map<string, Entry>()
  #size = 0
  #cached = 0
  #nextSequence = 0

  constructor(
    private readonly journal: Journal,
    private readonly maxSize: number,
  ) {}

  get count(): number {
    return this.#entries.size
  }

  get size(): number {
    return this.#size
  }

  get(key: string): Entry | undefined {
    return this.#entries.get(key)
  }

  /** The last eighth is kept for queues that hold little, so that a flood in one leaves room for the others. */
  hasRoom(queue: Queue, dataSize: number, ephemeral: boolean): boolean {
    const size = dataSize + ENTRY_OVERHEAD
    if (ephemeral && this.#cached + size > CACHE_SIZE + (queue.size > CACHE_SIZE ? EPHEMERAL_SIZE / 2 : EPHEMERAL_SIZE))
      return false
    return this.#size + size <= (queue.size > this.maxSize / 16 ? (this.maxSize * 7) / 8 : this.maxSize)
  }

  add(
    key: string,
    { direction, queuedAt, expiry, data }: Omit<WaitingRecord, 'sequence'>,
    work: number,
    ephemeral: boolean,
  ): Entry {
    const entry = this.load(key, { direction, sequence: this.#nextSequence, queuedAt, expiry, data }, work, ephemeral)
    this.save(entry, entry.data ?? data)
    return entry
  }

  /** Takes in a record that needs no writing. The caller puts the entry into a queue. */
  load(key: string, record: WaitingRecord, work: number, ephemeral = false): Entry {
    const { direction, sequence, queuedAt, expiry } = record
    const size = record.data.length + ENTRY_OVERHEAD
    // A copy, since the data may be a view of a whole packet.
    const data = ephemeral || this.#cached + size <= CACHE_SIZE ? Buffer.from(record.data) : undefined
    const entry: Entry = {
      key,
      direction,
      sequence,
      queuedAt,
      expiry,
      ephemeral,
      size,
      work,
      data,
      busy: false,
      queue: undefined,
      previous: undefined,
      next: undefined,
    }
    this.#entries.set(key, entry)
    this.#size += size
    if (data !== undefined) this.#cached += size
    this.#nextSequence = Math.max(this.#nextSequence, sequence + 1)
    return entry
  }

  save({ key, direction, sequence, queuedAt, expiry, ephemeral }: Entry, data: Uint8Array): void {
    if (!ephemeral) this.journal.set(key, { direction, sequence, queuedAt, expiry, data })
  }

  /** Undefined if the entry has left the outbox meanwhile. */
  async read(entry: Entry): Promise<Uint8Array | undefined> {
    const record = entry.data === undefined ? await this.journal.get(entry.key) : { data: entry.data }
    return entry.queue !== undefined && record !== undefined && 'data' in record ? record.data : undefined
  }

  remove(entry: Entry): void {
    entry.queue?.remove(entry)
    this.#entries.delete(entry.key)
    this.#size -= entry.size
    if (entry.data !== undefined) this.#cached -= entry.size
    if (!entry.ephemeral) this.journal.set(entry.key, undefined)
  }
}
