import { EventEmitter } from 'node:events'
import { type Clock, unixSeconds } from '../base/clock.js'
import type { Logger } from '../base/log.js'
import { Tally } from '../base/tally.js'
import { Crossed } from './crossed.js'
import type { Journal } from './journal.js'
import { Outbox } from './outbox.js'
import type { Entry } from './queue.js'
import { DIRECTIONS, type Direction } from './records.js'

const DROP_REASONS = [
  'too-large',
  'empty',
  'other-content-topic',
  'other-version',
  'duplicate',
  'too-costly',
  'outbox-full',
  'too-old',
  'filtered',
] as const
export type DropReason = (typeof DROP_REASONS)[number]

export interface LedgerLimits {
  maxOutboxSize: number
  maxCrossedRecords: number
}

export interface LedgerEvents {
  /** `seconds` is the time from its arrival until the other side had it. */
  crossed: [direction: Direction, key: string, seconds: number]
  sealed: [seconds: number]
}

// As long as v2 peers remember a message.
const MEMORY = 120

const WARNINGS: Partial<Record<DropReason, string>> = {
  'too-large': 'a message is too large for the other network, and does not cross',
  'too-costly': 'a v2 message is too costly to seal; raise --max-seal-tries, or lower --seal-pow or --bridge-ttl',
  'outbox-full': 'the outbox is full, and messages do not cross; restore the other side, or raise --max-outbox-size',
  'too-old': 'a message waited too long in the outbox; restore the other side, or raise --max-outbox-age',
}

/** Where each topic and payload stands: waiting, crossed or dropped. */
export class Ledger extends EventEmitter<LedgerEvents> {
  readonly outbox: Outbox
  readonly crossed: Crossed
  readonly transfers = new Tally<Direction>(DIRECTIONS)
  readonly drops = new Tally<DropReason>(DROP_REASONS)

  constructor(
    readonly journal: Journal,
    limits: LedgerLimits,
    private readonly clock: Clock,
    private readonly log: Logger,
  ) {
    super()
    this.outbox = new Outbox(journal, limits.maxOutboxSize)
    this.crossed = new Crossed(journal, limits.maxCrossedRecords, () =>
      log.warn('the record of what has crossed is full, and messages may cross twice; raise --max-crossed-records'),
    )
  }

  /** Whether a message that would go in `direction` is waiting or has crossed. `expiry` is its envelope's. */
  isDuplicate(key: string, direction: Direction, expiry: number, durable: boolean): boolean {
    const waiting = this.outbox.get(key)
    if (waiting === undefined && !this.crossed.has(key, unixSeconds(this.clock))) {
      return false
    }
    this.drop('duplicate')
    // An envelope that outlives the record would cross when a peer sends it again.
    if (waiting === undefined) this.crossed.add(key, expiry + 1, durable)
    else if (waiting.direction !== direction) this.#settle(waiting, Math.max(expiry, waiting.expiry))
    return true
  }

  /** Notes a message that stays where it was seen, so that it is never sent there. */
  remember(key: string, expiry: number, durable: boolean): void {
    this.crossed.add(key, Math.max(expiry, unixSeconds(this.clock)) + MEMORY, durable)
  }

  deliver(entry: Entry, expiry: number): void {
    this.transfers.add(entry.direction)
    if (entry.queue !== undefined) this.#settle(entry, expiry)
  }

  /** Counts a message that does not cross, and takes it out of the outbox if it waits there. */
  drop(reason: DropReason, entry?: Entry): void {
    if (entry !== undefined && entry.queue === undefined) return
    if (entry !== undefined) this.outbox.remove(entry)
    this.drops.add(reason)
    const warning = WARNINGS[reason]
    if (warning !== undefined) this.log.warn(warning, { reason })
  }

  #settle(entry: Entry, expiry: number): void {
    this.outbox.remove(entry)
    this.remember(entry.key, expiry, !entry.ephemeral)
    this.emit('crossed', entry.direction, entry.key, Math.max(0, this.clock.now() - entry.queuedAt) / 1000)
  }
}
