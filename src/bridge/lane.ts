import { Alarm, type Clock, sleep } from '../base/clock.js'
import type { TokenBucket } from '../base/token-bucket.js'
import { type Entry, Queue } from './queue.js'

/** Hands a message to the other network. Resolves when that is known to have worked, or is in doubt. */
export type Send = () => Promise<unknown>

export interface LaneOptions {
  clock: Clock
  /** How many messages may be prepared ahead of the one that is next. */
  ahead: number
  /** How many bytes may be under way. */
  window: number
  pace?: TokenBucket
  isOpen(): boolean
  /** Whatever is still in the outbox after this and its Send is tried again. */
  prepare(entry: Entry): Promise<Send | undefined>
  onError(error: unknown): void
}

const RETRY_PAUSE = 250

/** Empties one queue: prepares several messages at once, and sends them in order. */
export class Lane {
  readonly queue = new Queue()
  readonly #prepared: { entry: Entry; send: Promise<Send | undefined> }[] = []
  readonly #pause: Alarm
  #underWay = 0
  #releasing = false
  #stopped = false

  constructor(private readonly options: LaneOptions) {
    this.#pause = new Alarm(options.clock, () => this.pump())
  }

  get isBusy(): boolean {
    return this.#underWay > 0
  }

  stop(): void {
    this.#stopped = true
    this.#pause.clear()
  }

  pump(): void {
    const { ahead, window, prepare } = this.options
    while (this.#prepared.length < ahead && this.#underWay < window && this.#isOpen()) {
      const entry = this.queue.take()
      if (entry === undefined) break
      this.#underWay += entry.size
      this.#prepared.push({ entry, send: prepare(entry).catch((error: unknown) => this.#report(error)) })
    }
    if (!this.#releasing && this.#prepared.length > 0) void this.#release()
  }

  #isOpen(): boolean {
    return !this.#stopped && !this.#pause.isSet && this.options.isOpen()
  }

  #report(error: unknown): undefined {
    if (!this.#stopped) this.options.onError(error)
  }

  async #release(): Promise<void> {
    const { clock, pace } = this.options
    this.#releasing = true
    while (this.#prepared.length > 0) {
      const { entry } = this.#prepared[0]
      const send = await this.#prepared[0].send
      const delay = pace?.delay(1) ?? 0
      // Waking for each single message would cost more than sending it.
      if (delay > 0 && entry.queue !== undefined) await sleep(clock, Math.max(delay, 2))
      this.#prepared.shift()
      if (send === undefined || entry.queue === undefined || !this.#isOpen()) {
        this.#finish(entry)
        continue
      }
      pace?.take(1)
      void send()
        .catch((error: unknown) => this.#report(error))
        .then(() => this.#finish(entry))
      this.pump()
    }
    this.#releasing = false
  }

  #finish(entry: Entry): void {
    this.#underWay -= entry.size
    if (entry.queue === this.queue && !this.#stopped) {
      this.queue.putBack(entry)
      // The pause also lets the messages behind it come back, so that the order holds.
      this.#pause.set(RETRY_PAUSE)
    }
    this.pump()
  }
}
