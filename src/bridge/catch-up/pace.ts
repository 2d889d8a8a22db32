import type { Way } from '../delivery/way.js'
import type { Outbox } from '../outbox/outbox.js'

// The most that a live message can find before it in its queue, beside one slice.
const MAX_WAITING = 100

/** Keeps catching up behind live traffic: it adds to the outbox only as fast as the other side takes from it. */
export class Pace {
  readonly #waiting = new Set<string>()

  constructor(
    private readonly way: Pick<Way<unknown>, 'obstacle' | 'delivery'>,
    private readonly outbox: Outbox,
    private readonly maxOutboxSize: number,
  ) {}

  add(key: string): void {
    this.#waiting.add(key)
  }

  hasRoom(): boolean {
    const { delivery, obstacle } = this.way
    for (const key of this.#waiting) {
      const entry = delivery.entryOf(key)
      // One that nobody wants would stay for long, and is in nobody's way.
      if (entry === undefined || delivery.standingOf(entry).reason !== 'no-receipt') this.#waiting.delete(key)
    }
    return obstacle === undefined && this.#waiting.size < MAX_WAITING && this.outbox.size < this.maxOutboxSize / 2
  }
}
