import { Alarm, type Clock, monotonic } from '../../base/clock.js'
import { TokenBucket } from '../../base/token-bucket.js'
import type { Topic } from '../../envelope/topic.js'
import type { Entry, Place, Queue } from '../outbox/queue.js'
import type { Role } from '../outbox/receipts.js'
import type { Party } from '../sides.js'
import { Window } from './window.js'

/**
 * `passed`: the party needs no offer of the entry. `later`: it cannot be offered yet, though other topics may go on.
 * `busy`: nothing can be, until the line is run again.
 */
export type Turn = 'offered' | 'passed' | 'later' | 'busy'

export interface LineOptions {
  clock: Clock
  /** Messages a second; 0 for no limit. */
  rate: number
  queues: ReadonlyMap<Topic, Queue>
  roleFor(party: Party, topic: Topic): Role | undefined
  isOpen(party: Party): boolean
  offer(entry: Entry, line: Line, place: Place): Turn
  /** Asks for a call of `run`. */
  wake(): void
}

// go-waku drops what comes in larger bursts.
const BURST = 10
// After this many entries, other work gets a turn.
const MAX_STEPS = 4096
const FIRST_RETRY = 250
const LONGEST_RETRY = 15_000
// Passing over a long queue again takes time, so it is done less often.
const ENTRIES_PER_MS_OF_PAUSE = 100
const REVIEW_PAUSE = 100
// The same for topics that have to wait.
const PARKED_PER_MS_OF_PAUSE = 64

/** Takes one party through the outbox at its own pace. Its topics take turns, and each keeps its order. */
export class Line {
  readonly window = new Window()
  /** Its refusals since its last receipt. */
  refusals: { messages: number; reason: string; blamesClock: boolean } | undefined
  #rate: TokenBucket | undefined
  /** The queues that may have something for the party, in turn from `#next` on. */
  #turns: Queue[] = []
  #next = 0
  /** Those whose next entry cannot be offered yet. */
  readonly #parked: Queue[] = []
  readonly #listed = new Set<Queue>()
  readonly #unfit = new WeakSet<Entry>()
  readonly #toRetry = new Set<Queue>()
  /** What has failed stays in the window until the next retry, which slows a party that refuses everything. */
  #failedBytes = 0
  #reviewWanted = false
  #unparkWanted = false
  readonly #alarms: Record<'pace' | 'retry' | 'review' | 'unpark', Alarm>

  constructor(
    public party: Party,
    private readonly options: LineOptions,
  ) {
    const { clock } = options
    this.#alarms = {
      pace: new Alarm(clock, () => this.#takeTurns()),
      retry: new Alarm(clock, () => this.#retry()),
      unpark: new Alarm(clock, () => this.#unparkWanted && this.run()),
      review: new Alarm(clock, () => this.#reviewWanted && this.review()),
    }
    this.review()
  }

  stop(): void {
    for (const alarm of Object.values(this.#alarms)) alarm.clear()
    for (const queue of this.options.queues.values()) queue.places.delete(this)
  }

  /** The queue has a new entry. */
  add(queue: Queue): void {
    if (this.#listed.has(queue) || this.options.roleFor(this.party, queue.topic) === undefined) return
    this.#listed.add(queue)
    this.#turns.push(queue)
  }

  /** What the party wants may have changed. */
  review(): void {
    const { queues, wake } = this.options
    this.#setRate()
    this.#reviewWanted = this.#alarms.review.isSet
    if (this.#reviewWanted) return
    if (queues.size > MAX_STEPS) this.#alarms.review.set(REVIEW_PAUSE)
    for (const queue of queues.values()) this.add(queue)
    wake()
  }

  /** Starts at the head of every queue again. */
  rewind(): void {
    for (const queue of this.options.queues.values()) queue.places.delete(this)
    this.review()
  }

  /** The party will never take this entry. That is no reason to slow down the others. */
  passOver(entry: Entry): void {
    this.#unfit.add(entry)
  }

  /** Returns whether the entry has failed for the first time. */
  onFailure(entry: Entry, windowBytes: number): boolean {
    const place = entry.queue?.places.get(this)
    if (place !== undefined) place.failures ??= new Map()
    const count = (place?.failures?.get(entry)?.count ?? 0) + 1
    const pause = Math.min(LONGEST_RETRY, FIRST_RETRY * 2 ** (count - 1))
    place?.failures?.set(entry, { count, retryAt: monotonic(this.options.clock) + pause })
    this.window.onFailure(windowBytes)
    this.window.take(windowBytes)
    this.#failedBytes += windowBytes
    this.#retryLater(entry.queue)
    return count === 1
  }

  run(): void {
    if (this.#parked.length > 0 && this.window.hasRoom) this.#unpark()
    this.#takeTurns()
  }

  #setRate(): void {
    const { clock } = this.options
    const rate = Math.min(this.options.rate || Infinity, this.party.maxRate || Infinity)
    if (rate === (this.#rate?.perSecond ?? Infinity)) return
    const burst = this.party.maxRate ? 1 : Math.min(rate, Math.max(BURST, rate / 200))
    this.#rate = rate === Infinity ? undefined : new TokenBucket(clock, rate, burst)
  }

  #unpark(): void {
    this.#unparkWanted = this.#alarms.unpark.isSet
    if (this.#unparkWanted) return
    const pause = this.#parked.length / PARKED_PER_MS_OF_PAUSE
    if (pause >= 1) this.#alarms.unpark.set(pause)
    for (const queue of this.#parked.splice(0)) this.#turns.push(queue)
  }

  #takeTurns(): void {
    for (let steps = 0; this.#next < this.#turns.length; steps++) {
      if (!this.window.hasRoom || !this.options.isOpen(this.party)) break
      const delay = this.#rate?.delay(1) ?? 0
      if (delay > 0 || steps >= MAX_STEPS) {
        // Waking for each single message would cost more than sending it.
        this.#alarms.pace.set(delay > 0 ? Math.max(delay, 2) : 0)
        break
      }
      if (!this.#takeTurn(this.#turns[this.#next])) break
      this.#next++
    }
    if (this.#next < this.#turns.length / 2) return
    this.#turns = this.#turns.slice(this.#next)
    this.#next = 0
  }

  /** False if it is still this queue's turn. */
  #takeTurn(queue: Queue): boolean {
    const place = this.#placeIn(queue)
    const entry = place && queue.after(place)
    if (place === undefined || entry === undefined) {
      this.#listed.delete(queue)
      return true
    }
    const failure = place.failures?.get(entry)
    const isResting = failure !== undefined && failure.retryAt > monotonic(this.options.clock)
    if (isResting) this.#retryLater(queue)
    const result = isResting || this.#unfit.has(entry) ? 'passed' : this.options.offer(entry, this, place)
    if (result === 'busy') return false
    if (result === 'later') {
      this.#parked.push(queue)
      return true
    }
    if (result === 'offered') this.#rate?.take(1)
    place.last = entry
    this.#turns.push(queue)
    return true
  }

  #placeIn(queue: Queue): Place | undefined {
    const role = this.options.roleFor(this.party, queue.topic)
    const known = queue.places.get(this)
    if (known?.role === role) return known
    queue.places.delete(this)
    if (role === undefined) return undefined
    const place: Place = { last: undefined, failures: undefined, role, lastStep: 0 }
    queue.places.set(this, place)
    return place
  }

  #retryLater(queue: Queue | undefined): void {
    if (queue !== undefined) this.#toRetry.add(queue)
    this.#alarms.retry.set(Math.max(FIRST_RETRY, (queue?.count ?? 0) / ENTRIES_PER_MS_OF_PAUSE))
  }

  #retry(): void {
    this.window.giveBack(this.#failedBytes)
    this.#failedBytes = 0
    for (const queue of this.#toRetry) {
      const place = queue.places.get(this)
      if (place !== undefined) place.last = undefined
      this.add(queue)
    }
    this.#toRetry.clear()
    this.options.wake()
  }
}
