import { type Clock, monotonic } from '../../base/clock.js'
import type { Party } from '../sides.js'

// For a relay to take us into its mesh, and for a server to store what came just before.
const SETTLING_TIME = 2000

/** Since when the bridge has heard a side or shard without a break. */
export class Hearing {
  /** On the monotonic clock. Infinity while no relay is there. */
  since = Infinity
  /** Once a static relay has been there, no other counts: it may be a leaf that hears the network only through us. */
  #goesByStatic = false
  #arrivals = new Map<string, number>()

  constructor(
    private readonly relays: () => Party[],
    private readonly clock: Clock,
    /** In seconds: how long a relay may be dead before that is noticed. */
    private readonly margin: number,
  ) {}

  /** In milliseconds, until a server has all that came before `since`. */
  get settlesIn(): number {
    return Math.max(0, this.since + SETTLING_TIME - monotonic(this.clock))
  }

  /** `since` as a Unix time. */
  get sinceTime(): number {
    return (this.clock.now() - (monotonic(this.clock) - this.since)) / 1000
  }

  /** To be called when the roster has changed. Returns whether `since` has. */
  update(): boolean {
    const [now, before] = [monotonic(this.clock), this.since]
    const relays = this.relays()
    this.#goesByStatic ||= relays.some(({ isStatic }) => isStatic)
    const counted = relays.filter(({ isStatic }) => isStatic || !this.#goesByStatic)
    this.#arrivals = new Map(counted.map(({ name }) => [name, this.#arrivals.get(name) ?? now]))
    const oldest = Math.min(...this.#arrivals.values())
    // A relay that has left may have been dead before its successor came.
    if (before === Infinity || oldest > Math.max(before, now - 1000 * this.margin)) this.since = oldest
    return this.since !== before
  }
}
