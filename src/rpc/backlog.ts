import { Turns } from '../base/turn.js'
import type { Envelope } from '../envelope/envelope.js'

const MAX_WAITING_BYTES = 32 * 2 ** 20
// Enough to keep a thread busy while the event loop does other work, and few enough to end in one turn.
const MAX_RUNNING = 64
const MAX_RUNNING_BYTES = 2 ** 20

/** Tries of envelopes against filters that wait for their turn. They begin in order. */
export class Backlog {
  readonly #waiting = new Set<{ size: number; start(): Promise<void> }>()
  /** How many tries each envelope has here. Its bytes count once. */
  readonly #tries = new Map<Envelope, number>()
  readonly #turns = new Turns()
  #bytes = 0
  #running = 0
  #runningBytes = 0

  constructor(private readonly maxTries: number) {}

  hasRoomFor(envelope: Envelope): boolean {
    return (
      this.#waiting.size + this.#running < this.maxTries &&
      (this.#tries.has(envelope) || this.#bytes < MAX_WAITING_BYTES)
    )
  }

  add(envelope: Envelope, attempt: () => Promise<boolean>): Promise<boolean> {
    this.#count(envelope, 1)
    const outcome = new Promise<boolean>((resolve, reject) => {
      this.#waiting.add({ size: envelope.rlp.length, start: () => this.#turns.run(attempt).then(resolve, reject) })
    })
    queueMicrotask(() => this.#startMore())
    return outcome.finally(() => this.#count(envelope, -1))
  }

  #count(envelope: Envelope, change: 1 | -1): void {
    const before = this.#tries.get(envelope) ?? 0
    const after = before + change
    if (before === 0 || after === 0) this.#bytes += change * envelope.rlp.length
    if (after === 0) this.#tries.delete(envelope)
    else this.#tries.set(envelope, after)
  }

  #startMore(): void {
    if (!this.#mayStart) return
    for (const job of this.#waiting) {
      if (!this.#mayStart) return
      this.#waiting.delete(job)
      this.#running++
      this.#runningBytes += job.size
      void job.start().then(() => {
        this.#running--
        this.#runningBytes -= job.size
        this.#startMore()
      })
    }
  }

  get #mayStart(): boolean {
    return this.#running < MAX_RUNNING && this.#runningBytes < MAX_RUNNING_BYTES
  }
}
