import { type Clock, monotonic } from './clock.js'

/** A rate limit that may go into debt, so that an item larger than the burst still passes, and is paid for after. */
export class TokenBucket {
  #tokens: number
  #filledAt: number

  constructor(
    private readonly clock: Clock,
    readonly perSecond: number,
    private readonly burst: number,
  ) {
    this.#tokens = burst
    this.#filledAt = monotonic(clock)
  }

  take(count: number): void {
    this.#refill()
    this.#tokens -= count
  }

  /** Milliseconds until `count` tokens are there. With 0, until the debt is paid. */
  delay(count = 0): number {
    this.#refill()
    return this.#tokens >= count ? 0 : Math.ceil(((count - this.#tokens) * 1000) / this.perSecond)
  }

  #refill(): void {
    const now = monotonic(this.clock)
    this.#tokens = Math.min(this.burst, this.#tokens + ((now - this.#filledAt) * this.perSecond) / 1000)
    this.#filledAt = now
  }
}
