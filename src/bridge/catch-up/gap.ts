import { type Clock, monotonic, sleep, unixSeconds } from '../../base/clock.js'
import { causeOf, UserError } from '../../base/errors.js'
import type { Logger } from '../../base/log.js'
import type { Arrivals } from '../arrivals.js'
import type { Direction } from '../outbox/records.js'
import type { Outcomes } from '../outcomes.js'
import type { Found } from './found.js'
import type { Hearing } from './hearing.js'
import type { Pace } from './pace.js'
import type { Servers } from './servers.js'
import { LEAD, type Survey } from './survey.js'

export interface GapOptions {
  /** The way that what is read goes. */
  direction: Direction
  servers: Servers<unknown>
  hearing: Hearing
  /** Of the other side. */
  survey: Survey
  pace: Pace
  arrivals: Arrivals
  outcomes: Outcomes
  /** In seconds, as for Hearing and Asking. */
  margin: number
  slack: number
  maxAge: number
  clock: Clock
  log: Logger
}

export interface GapProgress {
  state: 'up-to-date' | 'no-relay' | 'reading' | 'failing'
  /** In seconds: how much of the past is still to be read. */
  behind: number
  /** The messages that it has brought into the outbox, since the start. */
  recovered: number
  lastError?: string
}

const SLICE = 25
const POLL = 50
const SAVE_EVERY = 10
const PAUSE = { first: 2000, longest: 60_000 }
const REPORT_EVERY = 10_000

/** Reads what the bridge has missed on one side, and keeps the time up to which it has missed nothing. */
export class Gap {
  /** A Unix time. All that was sent before it is in the journal, or has no need to be. */
  position = 0
  #recovered = 0
  /** On the monotonic clock: the start of the last whole reading, and the last message that there was no room for. */
  #readAt = -Infinity
  #missedAt = -Infinity
  #retry: { at: number; pause: number; cause: string } | undefined
  #reportAt = 0
  #tickedAt = Infinity
  /** Whether this reading has met a message that it can neither cross nor pass over. */
  #isUndecided = false
  #isReading = false
  #stopped = false

  constructor(private readonly options: GapOptions) {
    options.outcomes.on('full', (direction) => {
      if (direction === options.direction) this.#missedAt = monotonic(options.clock)
    })
  }

  get progress(): GapProgress {
    const { hearing, clock } = this.options
    const recovered = this.#recovered
    if (!this.#isOpen) return { state: 'up-to-date', behind: 0, recovered }
    const state = hearing.since === Infinity ? 'no-relay' : this.#retry === undefined ? 'reading' : 'failing'
    return { state, behind: Math.max(0, unixSeconds(clock) - this.position), recovered, lastError: this.#retry?.cause }
  }

  /** `firstReach` is how many seconds a first start goes back. */
  async load(firstReach: number): Promise<void> {
    const { outcomes, direction, clock } = this.options
    this.#moveTo((await outcomes.journal.position(direction)) ?? Math.floor(unixSeconds(clock) - firstReach))
  }

  stop(): void {
    this.#stopped = true
  }

  onHearing(): void {
    this.#retry = undefined
  }

  tick(): void {
    const { hearing, margin, clock } = this.options
    const now = unixSeconds(clock)
    // After a pause of the process, its peers may be long gone.
    if (now - this.#tickedAt > margin / 4) this.#missedAt = monotonic(clock)
    this.#tickedAt = now
    // The clock may have been set back.
    if (this.position > now || (!this.#isOpen && now - margin >= this.position + SAVE_EVERY)) this.#moveTo(now - margin)
    const isDue = hearing.settlesIn === 0 && monotonic(clock) >= (this.#retry?.at ?? 0)
    if (this.#isOpen && !this.#isReading && isDue) void this.#tryToRead()
  }

  get #isOpen(): boolean {
    return Math.max(this.options.hearing.since, this.#missedAt) >= this.#readAt
  }

  #moveTo(position: number): void {
    this.position = Math.max(0, position)
    // The journal writes in order, so this is never on disk before the messages that it passes over.
    if (!this.#stopped) this.options.outcomes.journal.setPosition(this.options.direction, this.position)
  }

  async #tryToRead(): Promise<void> {
    const { direction, clock, log } = this.options
    const [began, before] = [monotonic(clock), this.#recovered]
    this.#isReading = true
    this.#reportAt = began + REPORT_EVERY
    try {
      await this.#read()
      this.#readAt = began
      this.#retry = undefined
      log.info('caught up', { direction, recovered: this.#recovered - before })
    } catch (error) {
      const pause = Math.min(PAUSE.longest, 2 * (this.#retry?.pause ?? PAUSE.first / 2))
      this.#retry = { at: monotonic(clock) + pause, pause, cause: causeOf(error) }
      if (!this.#stopped) log.warn('cannot catch up; it is tried again', { direction, cause: causeOf(error) })
    }
    this.#isReading = false
  }

  async #read(): Promise<void> {
    const { servers, direction, margin, maxAge, clock, log } = this.options
    const now = unixSeconds(clock)
    const earliest = Math.floor(now - maxAge - margin)
    if (this.position < earliest) {
      log.warn('some of what was missed is too old to fetch; raise --max-catch-up-age', {
        direction,
        seconds: earliest - this.position,
      })
      this.#moveTo(earliest)
    }
    log.info('catching up', { direction, from: new Date(1000 * this.position).toISOString() })
    this.#isUndecided = false
    for (let from = this.position; from <= now + LEAD; ) {
      const to = Math.min(now + LEAD, from + servers.spanLength)
      for await (const { found, source } of servers.read({ from, to })) {
        const missed = found.filter((each) => this.#isNew(each))
        for (let at = 0; at < missed.length; at += SLICE)
          await this.#take(missed.slice(at, at + SLICE), from, source.name)
        this.#report()
      }
      from = to + 1
      if (!this.#isUndecided) this.#moveTo(Math.max(this.position, Math.min(from, now - margin)))
    }
    if (this.#isUndecided) throw new UserError('no mailserver says whether some messages came from our legacy network')
  }

  #isNew({ key, sent, cameFromOtherSide }: Found): boolean {
    const { outbox, crossed } = this.options.outcomes
    return key !== undefined && cameFromOtherSide !== 'yes' && outbox.get(key) === undefined && !crossed.has(key, sent)
  }

  async #take(slice: Found[], spanStart: number, server: string): Promise<void> {
    const { pace, survey, arrivals, slack, clock } = this.options
    const reach = (): ReturnType<Survey['reach']> => (pace.hasRoom() ? survey.reach(spanStart - slack) : 'asking')
    await sleep(clock, 0)
    while (!this.#stopped && reach() === 'asking') await sleep(clock, POLL)
    if (this.#stopped) throw new UserError('the bridge is stopping')
    const isSurveyed = reach() === 'known'
    for (const found of slice) {
      const { key, sent, cameFromOtherSide } = found
      if (key === undefined || !this.#isNew(found) || survey.find(key, sent - slack) !== undefined) continue
      if (cameFromOtherSide === 'perhaps' && !isSurveyed) {
        this.#isUndecided ||= survey.hasServers
        continue
      }
      const arrival = found.bringTo(arrivals, { name: server })
      if (arrival === 'outbox-full') throw new UserError('the outbox is full')
      if (arrival !== 'waits') continue
      this.#recovered++
      pace.add(key)
    }
  }

  #report(): void {
    const { direction, clock, log } = this.options
    if (monotonic(clock) < this.#reportAt) return
    this.#reportAt = monotonic(clock) + REPORT_EVERY
    const { behind, recovered } = this.progress
    log.info('still catching up', { direction, behind, recovered })
  }
}
