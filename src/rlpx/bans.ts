import { BoundedMap } from '../base/bounded-map.js'
import { type Clock, monotonic } from '../base/clock.js'

const REMEMBERED = 10_000

/** Counts offences by node id or address. Enough of them within `duration` bring a ban of that length. */
export class Bans {
  readonly #records = new BoundedMap<string, { points: number; until: number }>(REMEMBERED)

  constructor(
    private readonly clock: Clock,
    private readonly threshold: number,
    private readonly duration: number,
  ) {}

  /** Returns whether the offender is now banned. */
  offend(offender: string, points: number): boolean {
    const now = monotonic(this.clock)
    const known = this.#records.get(offender)
    const record = known !== undefined && now < known.until ? known : { points: 0, until: now + this.duration }
    record.points += points
    if (record.points >= this.threshold) record.until = now + this.duration
    this.#records.set(offender, record)
    return this.has(offender)
  }

  has(offender: string): boolean {
    const record = this.#records.get(offender)
    return record !== undefined && record.points >= this.threshold && monotonic(this.clock) < record.until
  }
}
