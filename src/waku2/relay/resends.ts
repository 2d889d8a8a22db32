import { type Clock, sleep } from '../../base/clock.js'

// What a Go peer's queue for validation holds.
const BURST = 32
const SHORTEST_PAUSE = 10
const LONGEST_PAUSE = 100
// A peer counts it against us if what it has asked for takes three seconds.
const ALL_WITHIN = 1000

export interface Resend {
  /** How often the peer has asked for it. */
  readonly resends: number
}

/** Spreads out the messages that a peer has asked for. All at once, they would overflow it as they did before. */
export class Resends<Message extends Resend> {
  readonly #due = new Set<Message>()
  #sending: Promise<void> | undefined

  constructor(
    private readonly clock: Clock,
    private readonly push: (message: Message) => void,
  ) {}

  /** Resolves when all have been pushed. Undefined if none is due. */
  get sending(): Promise<void> | undefined {
    return this.#sending
  }

  add(messages: readonly Message[]): void {
    for (const message of messages) this.#due.add(message)
    if (this.#due.size === 0) return
    this.#sending ??= this.#send()
  }

  cancel(message: Message): void {
    this.#due.delete(message)
  }

  async #send(): Promise<void> {
    let most = 0
    while (this.#due.size > 0) {
      most = Math.max(most, this.#due.size)
      const timesAsked = this.#pushBurst()
      const pause = SHORTEST_PAUSE * 2 ** (timesAsked - 1)
      await sleep(this.clock, Math.min(pause, LONGEST_PAUSE, (ALL_WITHIN * BURST) / most))
    }
    this.#sending = undefined
  }

  /** Returns the most times that the peer has asked for one of them. */
  #pushBurst(): number {
    let count = 0
    let timesAsked = 1
    for (const message of this.#due) {
      if (count++ === BURST) break
      this.#due.delete(message)
      this.push(message)
      timesAsked = Math.max(timesAsked, message.resends)
    }
    return timesAsked
  }
}
