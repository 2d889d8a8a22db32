import { EventEmitter } from 'node:events'
import { Alarm, type Clock, unixSeconds } from '../base/clock.js'
import { Coalescer } from '../base/coalescer.js'
import { causeOf } from '../base/errors.js'
import type { Logger } from '../base/log.js'
import { groupBySize } from '../base/rlp.js'
import { Envelope } from '../envelope/envelope.js'
import type { Keeper, Reader } from '../waku0/local.js'
import type { Archive } from './archive.js'
import type { OwnRecord } from './message-index.js'

/** Either may be Infinity. */
export interface Retention {
  seconds: number
  bytes: number
  /** Neither deletes what was sent at or before this time. */
  sparedUntil?: number
}

export interface ArchivistEvents {
  /** Writes have begun to fail, or work again. */
  health: [working: boolean]
}

const MAX_PENDING = 64 * 2 ** 20
const ENVELOPE_OVERHEAD = 400
const WRITE_SIZE = 8 * 2 ** 20
const RETRY_AFTER = 1000
const PRUNE_EVERY = 10 * 60_000

function costOf(item: Envelope | OwnRecord): number {
  return (item instanceof Envelope ? item.rlp : item.data).length + ENVELOPE_OVERHEAD
}

/** Writes envelopes and messages to the archive in groups, tries again when that fails, and applies the retention. */
export class Archivist extends EventEmitter<ArchivistEvents> implements Keeper {
  readonly name = 'archive'
  /** Takes what crosses from v2, and answers once that is on disk. All else comes through `take`. */
  readonly reader: Reader = {
    name: this.name,
    wants: () => true,
    take: (envelope, origin) => origin === 'bridge' && this.#store(envelope),
  }
  archived = 0
  archivedMessages = 0
  /** Why the last write failed, until one succeeds. */
  problem: string | undefined
  readonly #pending: (Envelope | OwnRecord)[] = []
  #pendingSize = 0
  #sincePrune = 0
  readonly #stopping = new AbortController()
  readonly #writes = new Coalescer(() => this.#write())
  readonly #prunes = new Coalescer(() => this.#prune())
  readonly #retry: Alarm
  readonly #nextPrune: Alarm

  constructor(
    private readonly archive: Archive,
    private readonly retention: Retention,
    private readonly clock: Clock,
    private readonly log: Logger,
  ) {
    super()
    this.#retry = new Alarm(clock, () => void this.#writes.request())
    this.#nextPrune = new Alarm(clock, () => void this.#prunes.request())
    void this.#prunes.request()
  }

  take(envelope: Envelope): boolean {
    return this.#add(new Envelope(Buffer.from(envelope.rlp)))
  }

  takeMessage(record: OwnRecord): boolean {
    return this.#add(record)
  }

  flushed(): Promise<void> {
    return this.#retry.isSet ? Promise.reject(new Error(this.problem)) : this.#writes.settled()
  }

  async stop(): Promise<void> {
    this.#stopping.abort()
    this.#retry.clear()
    this.#nextPrune.clear()
    await Promise.allSettled([this.#writes.request(), this.#prunes.settled()])
  }

  #add(item: Envelope | OwnRecord): boolean {
    if (this.#pendingSize + costOf(item) > MAX_PENDING) return false
    this.#pending.push(item)
    this.#pendingSize += costOf(item)
    if (!this.#retry.isSet) void this.#writes.request()
    return true
  }

  async #store(envelope: Envelope): Promise<true> {
    if (!this.take(envelope)) throw new Error('the archive is too far behind')
    await this.flushed()
    return true
  }

  #setProblem(problem: string | undefined): void {
    const changed = (problem === undefined) !== (this.problem === undefined)
    this.problem = problem
    if (changed) this.emit('health', problem === undefined)
  }

  async #write(): Promise<void> {
    try {
      for (const group of groupBySize(this.#pending.slice(), costOf, WRITE_SIZE)) {
        const envelopes = group.filter((item) => item instanceof Envelope)
        const records = group.flatMap((item) => (item instanceof Envelope ? [] : [item]))
        if (envelopes.length > 0) this.archived += await this.archive.put(envelopes)
        if (records.length > 0) this.archivedMessages += await this.archive.index.put(records)
        const size = this.#pending.splice(0, group.length).reduce((sum, item) => sum + costOf(item), 0)
        this.#pendingSize -= size
        this.#sincePrune += size
      }
      this.#setProblem(undefined)
    } catch (error) {
      this.#setProblem(causeOf(error))
      this.log.error('cannot archive; envelopes are not confirmed until that works again', { cause: this.problem })
      if (!this.#stopping.signal.aborted) this.#retry.set(RETRY_AFTER)
      throw error
    }
    if (this.#sincePrune > this.retention.bytes / 20 && !this.#stopping.signal.aborted) void this.#prunes.request()
  }

  async #prune(): Promise<void> {
    this.#sincePrune = 0
    try {
      const deleted = await this.archive.prune(
        Math.max(0, unixSeconds(this.clock) - this.retention.seconds),
        this.retention.bytes,
        { signal: this.#stopping.signal, sparedUntil: this.retention.sparedUntil },
      )
      if (deleted > 0) this.log.debug('pruned the archive', { deleted })
    } catch (error) {
      this.log.error('cannot prune the archive', { cause: causeOf(error) })
    }
    if (!this.#stopping.signal.aborted) this.#nextPrune.set(PRUNE_EVERY)
  }
}
