import { BoundedMap } from './bounded-map.js'
import { type Cancel, type Clock, every, monotonic } from './clock.js'

export interface FinderOptions<Candidate> {
  target: number
  clock: Clock
  peerCount(): number
  /** Skips a candidate that it has no use for. */
  dial(candidate: Candidate): Promise<unknown>
  /** Looks for more candidates, which come through `offer`. */
  search(): void
}

const ROUND = 5000
const RETRY_AFTER = 30_000
const MAX_CANDIDATES = 1000
const MAX_DIALS = 8

/** Dials discovered nodes until there are enough peers. */
export class PeerFinder<Candidate> {
  readonly #candidates = new BoundedMap<string, { candidate: Candidate; nextTry: number; failures: number }>(
    MAX_CANDIDATES,
  )
  #dials = 0
  #stopRounds: Cancel | undefined

  constructor(private readonly options: FinderOptions<Candidate>) {}

  start(): void {
    this.#stopRounds = every(this.options.clock, ROUND, () => this.#round())
    this.#round()
  }

  stop(): void {
    this.#stopRounds?.()
    this.#stopRounds = undefined
  }

  offer(id: string, candidate: Candidate): void {
    this.#candidates.getOrCreate(id, () => ({ candidate, nextTry: 0, failures: 0 })).candidate = candidate
    this.#dialMore()
  }

  #round(): void {
    if (this.options.peerCount() >= this.options.target) return
    this.options.search()
    this.#dialMore()
  }

  #dialMore(): void {
    const { clock, target, peerCount, dial } = this.options
    for (const entry of this.#candidates.values()) {
      if (this.#stopRounds === undefined || this.#dials >= Math.min(MAX_DIALS, target - peerCount())) return
      if (monotonic(clock) < entry.nextTry) continue
      entry.nextTry = monotonic(clock) + RETRY_AFTER * 2 ** Math.min(entry.failures, 6)
      this.#dials++
      void dial(entry.candidate)
        .then(
          () => 0,
          () => entry.failures + 1,
        )
        .then((failures) => {
          entry.failures = failures
          this.#dials--
          this.#dialMore()
        })
    }
  }
}
