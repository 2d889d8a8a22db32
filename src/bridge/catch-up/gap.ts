import { type Clock, monotonic, sleep, unixSeconds } from '../../base/clock.js'
import { causeOf, UserError } from '../../base/errors.js'
import type { Logger } from '../../base/log.js'
import type { Topic } from '../../envelope/topic.js'
import type { Arrivals } from '../arrivals.js'
import { FORGOTTEN } from '../outbox/crossed.js'
import type { Direction } from '../outbox/records.js'
import type { Outcomes } from '../outcomes.js'
import type { Found } from './found.js'
import type { Hearing } from './hearing.js'
import type { Pace } from './pace.js'
import type { Servers } from './servers.js'
import { LEAD, type Survey } from './survey.js'

export interface GapOptions {
  /** Names its position in the journal, and it in the log. */
  source: string
  /** The way that what is read goes. */
  direction: Direction
  servers: Servers<unknown>
  hearing: Hearing
  /** Of where a topic's messages go. */
  surveyFor(topic: Topic): Survey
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

const WORST_FIRST = ['failing', 'no-relay', 'reading', 'up-to-date']

export function sumOf(gaps: readonly GapProgress[]): GapProgress {
  const [worst] = gaps.toSorted((a, b) => WORST_FIRST.indexOf(a.state) - WORST_FIRST.indexOf(b.state))
  const behind = Math.max(...gaps.map((gap) => gap.behind))
  return { ...worst, behind, recovered: gaps.reduce((sum, { recovered }) => sum + recovered, 0) }
}

/** Reads what the bridge has missed on one side or shard, and keeps the time up to which it has missed nothing. */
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
    const { outcomes, source, clock } = this.options
    const stored = await outcomes.journal.position(source)
    // It may be from long ago, if this side had no server meanwhile, or this shard was not relayed.
    const earliest = (await outcomes.journal.position(FORGOTTEN)) ?? 0
    this.#moveTo(stored === undefined ? Math.floor(unixSeconds(clock) - firstReach) : Math.max(stored, earliest))
    // The operator has asked for that much, and a restart must not cut it short.
    if (this.position < earliest) outcomes.journal.setPosition(FORGOTTEN, this.position)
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
    if (!this.#stopped) this.options.outcomes.journal.setPosition(this.options.source, this.position)
  }

  async #tryToRead(): Promise<void> {
    const { source, clock, log } = this.options
    const [began, before] = [monotonic(clock), this.#recovered]
    this.#isReading = true
    this.#reportAt = began + REPORT_EVERY
    try {
      await this.#read()
      this.#readAt = began
      this.#retry = undefined
      log.info('caught up', { source, recovered: this.#recovered - before })
    } catch (error) {
      const pause = Math.min(PAUSE.longest, 2 * (this.#retry?.pause ?? PAUSE.first / 2))
      this.#retry = { at: monotonic(clock) + pause, pause, cause: causeOf(error) }
      if (!this.#stopped) log.warn('cannot catch up; it is tried again', { source, cause: causeOf(error) })
    }
    this.#isReading = false
  }

  async #read(): Promise<void> {
    const { servers, source, margin, maxAge, clock, log } = this.options
    const now = unixSeconds(clock)
    const earliest = Math.floor(now - maxAge - margin)
    if (this.position < earliest) {
      log.warn('some of what was missed is too old to fetch; raise --max-catch-up-age', {
        source,
        seconds: earliest - this.position,
      })
      this.#moveTo(earliest)
    }
    log.info('catching up', { source, from: new Date(1000 * this.position).toISOString() })
    this.#isUndecided = false
    for (let from = this.position; from <= now + LEAD; ) {
      const to = Math.min(now + LEAD, from + servers.spanLength)
      for await (const { found, source: server } of servers.read({ from, to })) {
        const missed = found.filter((each) => this.#isNew(each))
        for (let at = 0; at < missed.length; at += SLICE)
          await this.#take(missed.slice(at, at + SLICE), from, server.name)
        this.#report()
      }
      from = to + 1
      if (!this.#isUndecided) this.#moveTo(Math.max(this.position, Math.min(from, now - margin)))
    }
    if (this.#isUndecided) throw new UserError('no mailserver says whether some messages came from our legacy network')
  }

  #isNew({ crossing, sent, cameFromOtherSide }: Found): boolean {
    const key = crossing?.key
    const { outbox, crossed } = this.options.outcomes
    return key !== undefined && cameFromOtherSide !== 'yes' && outbox.get(key) === undefined && !crossed.has(key, sent)
  }

  async #take(slice: Found[], spanStart: number, server: string): Promise<void> {
    const { pace, surveyFor, arrivals, slack, maxAge, clock } = this.options
    const from = spanStart - slack - (slice.some(({ mayBeRestamped }) => mayBeRestamped) ? maxAge : 0)
    const surveys = new Set(slice.flatMap(({ crossing }) => (crossing === undefined ? [] : surveyFor(crossing.topic))))
    const isReady = (): boolean => pace.hasRoom() && ![...surveys].map((each) => each.reach(from)).includes('asking')
    await sleep(clock, 0)
    while (!this.#stopped && !isReady()) await sleep(clock, POLL)
    if (this.#stopped) throw new UserError('the bridge is stopping')
    for (const found of slice) {
      const { crossing, sent, cameFromOtherSide } = found
      if (crossing === undefined || !this.#isNew(found)) continue
      const [{ key }, survey] = [crossing, surveyFor(crossing.topic)]
      if (survey.find(key, found.mayBeRestamped ? from : sent - slack) !== undefined) continue
      if (cameFromOtherSide === 'perhaps' && survey.reach(from) !== 'known') {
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
    const { source, clock, log } = this.options
    if (monotonic(clock) < this.#reportAt) return
    this.#reportAt = monotonic(clock) + REPORT_EVERY
    const { behind, recovered } = this.progress
    log.info('still catching up', { source, behind, recovered })
  }
}
