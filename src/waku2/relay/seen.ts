import { BoundedMap } from '../../base/bounded-map.js'
import { type Clock, monotonic } from '../../base/clock.js'

// As long as other relays remember.
const KEPT_SECONDS = 120
const MAX_IDS = 1_000_000

/** The ids of the messages that are not new: those from peers, and our own. */
export class Seen {
  /** With the monotonic second at which each came, oldest first. */
  readonly #ids = new BoundedMap<string, number>(MAX_IDS)

  constructor(private readonly clock: Clock) {}

  has(id: string): boolean {
    return this.#ids.has(id)
  }

  /** Returns whether it was new. */
  add(id: string): boolean {
    if (this.#ids.has(id)) return false
    this.#ids.set(id, Math.ceil(monotonic(this.clock) / 1000))
    return true
  }

  sweep(): void {
    const oldest = monotonic(this.clock) / 1000 - KEPT_SECONDS
    for (const [id, second] of this.#ids) {
      if (second >= oldest) return
      this.#ids.delete(id)
    }
  }
}
