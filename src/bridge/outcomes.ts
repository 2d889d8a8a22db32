import { EventEmitter } from 'node:events'
import { type Clock, monotonic, unixSeconds } from '../base/clock.js'
import type { Logger } from '../base/log.js'
import { Tally } from '../base/tally.js'
import { Crossed } from './outbox/crossed.js'
import type { Journal } from './outbox/journal.js'
import { Outbox } from './outbox/outbox.js'
import type { Entry } from './outbox/queue.js'
import { DIRECTIONS, type Direction } from './outbox/records.js'
import { type Story, Traces } from './trace.js'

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

export interface OutboxLimits {
  maxOutboxSize: number
  maxCrossedRecords: number
}

export interface OutcomeEvents {
  /** `seconds` is the time from its arrival until the other side had it. */
  crossed: [direction: Direction, key: string, seconds: number]
  /** It had waited in the outbox. */
  dropped: [entry: Entry]
  /** A message was lost for want of room. */
  full: [direction: Direction]
  sealed: [seconds: number]
}

// As long as v2 peers remember a message.
export const MEMORY = 120

const WARNINGS: Partial<Record<DropReason, string>> = {
  'too-large': 'a message is too large for the other network, and does not cross',
  'too-costly': 'a v2 message is too costly to seal; raise --max-seal-tries, or lower --seal-pow or --bridge-ttl',
  'outbox-full': 'the outbox is full, and messages do not cross; restore the other side, or raise --max-outbox-size',
  'too-old': 'a message waited too long in the outbox; restore the other side, or raise --max-outbox-age',
}

/** Where each topic and payload stands: waiting, crossed or dropped. */
export class Outcomes extends EventEmitter<OutcomeEvents> {
  readonly outbox: Outbox
  readonly crossed: Crossed
  readonly traces = new Traces()
  readonly transfers = new Tally<Direction>(DIRECTIONS)
  readonly drops = new Tally<DropReason>(DROP_REASONS)

  constructor(
    readonly journal: Journal,
    limits: OutboxLimits,
    private readonly clock: Clock,
    private readonly log: Logger,
  ) {
    super()
    this.outbox = new Outbox(journal, limits.maxOutboxSize, clock)
    this.crossed = new Crossed(journal, limits.maxCrossedRecords, () =>
      log.warn('the record of what has crossed is full, and messages may cross twice; raise --max-crossed-records'),
    )
  }

  hasCrossed(key: string): boolean {
    return this.crossed.has(key, unixSeconds(this.clock))
  }

  /** Notes a message that is on the side that it would go to, so that it is never sent there. */
  remember(key: string, expiry: number, durable: boolean): void {
    // Its record in the journal is the outbox's.
    if (this.outbox.get(key) !== undefined) return
    this.crossed.add(key, Math.max(expiry, unixSeconds(this.clock)) + MEMORY, durable)
  }

  /** Takes a delivered message out of the outbox. It is a transfer if this bridge had sent it. */
  settle(entry: Entry, expiry: number, reason: string, isTransfer: boolean): void {
    const { key, direction, story } = entry
    if (isTransfer) this.transfers.add(direction)
    this.outbox.remove(entry)
    this.remember(key, Math.max(expiry, entry.expiry, entry.restorableUntil, entry.expectedUntil), !entry.ephemeral)
    this.traces.add('crossed', story, reason, this.clock.now())
    this.emit('crossed', direction, key, (monotonic(this.clock) - entry.since) / 1000)
  }

  /** Takes a message out of the outbox that will not cross. */
  drop(reason: DropReason, entry: Entry): void {
    if (entry.queue === undefined) return
    this.outbox.remove(entry)
    this.turnAway(reason, entry.story)
    this.emit('dropped', entry)
  }

  /** Counts a message that does not come into the outbox. */
  turnAway(reason: DropReason, story: Story | undefined): void {
    const warning = WARNINGS[reason]
    this.drops.add(reason)
    if (story !== undefined)
      this.traces.add(warning === undefined ? 'skipped' : 'lost', story, reason, this.clock.now())
    if (reason === 'outbox-full' && story !== undefined) this.emit('full', story.direction)
    if (warning !== undefined) this.log.warn(warning, { reason })
  }
}
