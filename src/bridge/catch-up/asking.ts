import { type Clock, monotonic, unixSeconds } from '../../base/clock.js'
import type { Delivery } from '../delivery/delivery.js'
import type { Outbox } from '../outbox/outbox.js'
import type { Entry } from '../outbox/queue.js'
import { MEMORY } from '../outcomes.js'
import type { Hearing } from './hearing.js'
import type { Survey } from './survey.js'

export interface AskingOptions {
  survey: Survey
  hearing: Hearing
  delivery: Pick<Delivery<unknown>, 'onStored' | 'lines'>
  leadsHere(entry: Entry): boolean
  outbox: Outbox
  /** In seconds: how much earlier than its arrival here another bridge's copy of a message may be dated. */
  slack: number
  maxAge: number
  clock: Clock
}

const LONGEST_HOLD = 120_000

/** Keeps from the relays what another bridge may have delivered unheard, until that side's servers have been asked. */
export class Asking {
  /** On the monotonic clock. Undefined while nothing is held. */
  #holdingSince: number | undefined

  constructor(private readonly options: AskingOptions) {}

  holds(entry: Entry): boolean {
    const { survey, clock } = this.options
    const from = this.#doubtfulFrom(entry)
    if (from === undefined) return false
    if (this.#witnessOf(entry, from) !== undefined) {
      // The entry must not leave its queue in the middle of an offer.
      queueMicrotask(() => this.#settleIfStored(entry))
      return true
    }
    if (survey.reach(from, this.#forgottenTime(entry)) !== 'asking') return false
    this.#holdingSince ??= monotonic(clock)
    return monotonic(clock) < this.#holdingSince + LONGEST_HOLD
  }

  /** Also for when the survey has been forgotten. */
  onSurveyNews(): void {
    const { outbox, survey, delivery, leadsHere } = this.options
    let earliest = Infinity
    for (const entry of outbox.entries()) {
      if (leadsHere(entry) && !this.#settleIfStored(entry))
        earliest = Math.min(earliest, this.#doubtfulFrom(entry) ?? Infinity)
    }
    if (earliest === Infinity || survey.reach(earliest) !== 'asking') this.#holdingSince = undefined
    delivery.lines.wake()
  }

  onHearing(): void {
    this.#holdingSince = undefined
    if (this.options.hearing.since < Infinity) queueMicrotask(() => this.onSurveyNews())
  }

  tick(): void {
    if (this.#holdingSince !== undefined) this.options.delivery.lines.wake()
  }

  /** The earliest time that a copy may bear. Undefined if the bridge would have heard any. */
  #doubtfulFrom(entry: Entry): number | undefined {
    const { since, queuedAt, envelopeTime = Infinity } = entry
    const { hearing, slack, maxAge, clock } = this.options
    const wasHeard = since > hearing.since && envelopeTime >= hearing.sinceTime - 1
    if (wasHeard && this.#forgottenTime(entry) === undefined) return undefined
    return Math.max(Math.min(queuedAt / 1000 - slack, envelopeTime), unixSeconds(clock) - maxAge - slack)
  }

  /** Of an old envelope that another bridge has put on v2 late. This one may have crossed it, and forgotten that. */
  #forgottenTime({ direction, queuedAt, envelopeTime = Infinity }: Entry): number | undefined {
    return direction === 'v2_to_v1' && envelopeTime < queuedAt / 1000 - MEMORY ? envelopeTime : undefined
  }

  /** A bridge also stores what has yet to reach a relay. */
  #witnessOf({ key }: Entry, from: number): string | undefined {
    const source = this.options.survey.find(key, from)?.source
    return source === undefined || source.isBridge() ? undefined : source.name
  }

  #settleIfStored(entry: Entry): boolean {
    const from = entry.queue && this.#doubtfulFrom(entry)
    const witness = from === undefined ? undefined : this.#witnessOf(entry, from)
    if (witness !== undefined) this.options.delivery.onStored(entry.key, witness)
    this.options.delivery.lines.wake()
    return witness !== undefined
  }
}
