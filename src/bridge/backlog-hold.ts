import { Alarm, type Clock } from '../base/clock.js'

// A Go node sends its pool on a 300 ms timer.
const FIRST_WAIT = 1000
const QUIET = 250
const LONGEST = 5000

/**
 * Holds the outbox while a returning legacy peer sends its backlog, which shows what other bridges have delivered
 * in the meantime.
 */
export class BacklogHold {
  readonly #alarm: Alarm
  #until = 0
  #deadline = 0

  constructor(
    private readonly clock: Clock,
    onOver: () => void,
  ) {
    this.#alarm = new Alarm(clock, () => {
      const left = Math.min(this.#until, this.#deadline) - clock.now()
      if (left > 0) this.#alarm.set(Math.min(left, QUIET))
      else onOver()
    })
  }

  get isOn(): boolean {
    return this.#alarm.isSet
  }

  begin(): void {
    this.#until = this.clock.now() + FIRST_WAIT
    this.#deadline = this.clock.now() + LONGEST
    this.#alarm.set(FIRST_WAIT)
  }

  onEnvelope(): void {
    if (this.isOn) this.#until = Math.max(this.#until, this.clock.now() + QUIET)
  }

  stop(): void {
    this.#alarm.clear()
  }
}
