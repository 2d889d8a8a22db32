import { Alarm, type Clock, monotonic } from '../../base/clock.js'

// For a relay that has come back to connect to its other peers, and to show by a GRAFT that it has restarted.
const FIRST_WAIT = 5000
// The relay's other peers may have been back before us, while their back-offs still ran.
const BACK_OFF_AFTERMATH = 15_000

/**
 * Keeps the outbox from a relay that may have no mesh. Such a relay reads our messages, passes few on, and ignores them
 * when they come again.
 *
 * Any relay that comes back gets a few seconds. nwaku needs much longer after a quick restart, since its neighbours back
 * off from it for a minute. It gives such a restart away: it has forgotten its own back-off from us, and sends a GRAFT.
 */
export class RestartWait {
  readonly #alarm: Alarm
  readonly #beganAt: number

  /** `longestMs` is 0 for no wait. */
  constructor(
    private readonly clock: Clock,
    private readonly longestMs: number,
    hasComeBack: boolean,
    onOver: () => void,
  ) {
    this.#alarm = new Alarm(clock, onOver)
    this.#beganAt = monotonic(clock)
    if (hasComeBack && longestMs > 0) this.#alarm.set(Math.min(FIRST_WAIT, longestMs))
  }

  get isOn(): boolean {
    return this.#alarm.isSet
  }

  /** `backOffLeftMs` is what we had expected of the relay. Returns whether the long wait has begun. */
  onGraft(backOffLeftMs: number): boolean {
    const age = monotonic(this.clock) - this.#beganAt
    if (!this.isOn || age >= FIRST_WAIT || backOffLeftMs < -BACK_OFF_AFTERMATH) return false
    this.#alarm.clear()
    this.#alarm.set(this.longestMs - age)
    return true
  }

  stop(): void {
    this.#alarm.clear()
  }
}
