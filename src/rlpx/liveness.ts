import { type Cancel, type Clock, every, monotonic } from '../base/clock.js'
import { type Deferred, deferred } from '../base/deferred.js'

// In ping intervals. A slow reader shows life by other traffic, so its Pong may take longer.
const SILENT_LIMIT = 2
const PONG_LIMIT = 6

/** Pings one connection, to find it dead and to learn what the peer has read. One Pong is awaited at a time. */
export class Liveness {
  readonly #stopTicking: Cancel
  #sent: Deferred<boolean> | undefined
  #next: Deferred<boolean> | undefined
  #silentTicks = 0
  #pongTicks = 0
  /** Pings that only show that we are alive: those sent before the one that is awaited, and after it. */
  #spare = { before: 0, after: 0 }
  #stopped = false

  constructor(
    clock: Clock,
    interval: number,
    private readonly link: { sendPing(): void; isPaused(): boolean; onDead(): void },
  ) {
    // Connections tick in ten groups, since waking an idle process costs more than a Ping.
    this.#stopTicking = every(clock, interval, () => this.#tick(), interval - (monotonic(clock) % (interval / 10)))
  }

  /** True once the peer has answered a Ping sent after this call, and so has read all before it. */
  ping(): Promise<boolean> {
    if (this.#stopped) return Promise.resolve(false)
    this.#next ??= deferred()
    const { promise } = this.#next
    if (this.#sent === undefined) this.#sendNext()
    return promise
  }

  onPong(): void {
    if (this.#spare.before > 0) {
      this.#spare.before--
      return
    }
    this.#spare = { before: this.#spare.after, after: 0 }
    this.#sent?.resolve(true)
    this.#sendNext()
  }

  onSignOfLife(): void {
    this.#silentTicks = 0
  }

  stop(): void {
    this.#stopped = true
    this.#stopTicking()
    this.#sent?.resolve(false)
    this.#next?.resolve(false)
  }

  #sendNext(): void {
    this.#sent = this.#next
    this.#next = undefined
    this.#pongTicks = 0
    if (this.#sent !== undefined) this.link.sendPing()
  }

  #tick(): void {
    if (this.#sent === undefined) {
      this.#silentTicks++
      void this.ping()
    } else if (this.link.isPaused()) {
      // While we do not read, the silence is ours. The peer would take ours for death, since its Pings go unanswered.
      this.#spare.after++
      this.link.sendPing()
    } else if (++this.#silentTicks > SILENT_LIMIT || ++this.#pongTicks >= PONG_LIMIT) this.link.onDead()
  }
}
