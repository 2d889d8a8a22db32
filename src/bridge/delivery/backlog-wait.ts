import { Alarm, type Clock, monotonic } from '../../base/clock.js'

// A Go node sends its pool on a 300 ms timer.
const FIRST_WAIT = 1000
const QUIET = 250
const LONGEST = 5000

/**
 * Gives a returning legacy relay time to send its backlog, which shows what other bridges have delivered
 * in the meantime.
 */
export class BacklogWait {
  readonly #alarm: Alarm
  #until = 0
  #deadline = 0

  constructor(
    private readonly clock: Clock,
    onOver: () => void,
  ) {
    this.#alarm = new Alarm(clock, () => {
      const left = Math.min(this.#until, this.#deadline) - monotonic(clock)
      if (left > 0) this.#alarm.set(Math.min(left, QUIET))
      else onOver()
    })
  }

  get isOn(): boolean {
    return this.#alarm.isSet
  }

  begin(): void {
    this.#until = monotonic(this.clock) + FIRST_WAIT
    this.#deadline = monotonic(this.clock) + LONGEST
    this.#alarm.set(FIRST_WAIT)
  }

  onEnvelope(): void {
    if (this.isOn) this.#until = Math.max(this.#until, monotonic(this.clock) + QUIET)
  }

  stop(): void {
    this.#alarm.clear()
  }
}
