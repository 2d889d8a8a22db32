import { type Clock, monotonic } from '../../base/clock.js'

// Peers stop at 5,000. The rest is for gossipsub's own lists, and so many ids fit the smallest frame limit in use.
const IDS_PER_HEARTBEAT = 4000
// A second, and what a busy peer's may be late.
const HEARTBEAT = 1500
// Requests within this time are counted as one, which bounds the list.
const GRAIN = 50

/**
 * How many more ids a peer may ask for. Beyond its limit for one heartbeat it passes over what it lacks without a
 * word, which looks just like lacking nothing.
 */
export class AskingAllowance {
  #requests: { at: number; count: number }[] = []

  constructor(private readonly clock: Clock) {}

  get left(): number {
    this.#forgetOld()
    return Math.max(0, IDS_PER_HEARTBEAT - this.#requests.reduce((sum, { count }) => sum + count, 0))
  }

  onRequest(count: number): void {
    this.#forgetOld()
    const at = GRAIN * Math.ceil(monotonic(this.clock) / GRAIN)
    const last = this.#requests.at(-1)
    if (last?.at === at) last.count += count
    else this.#requests.push({ at, count })
  }

  #forgetOld(): void {
    const horizon = monotonic(this.clock) - HEARTBEAT
    this.#requests = this.#requests.filter(({ at }) => at > horizon)
  }
}
