import { Alarm, type Clock, monotonic } from '../../base/clock.js'

// For a relay that has come back to connect to its other peers, and to show by a GRAFT that it has restarted.
const FIRST_WAIT = 5000
// The relay's other peers may have been back before us, while their back-offs still ran.
const BACK_OFF_AFTERMATH = 15_000
// nwaku asks a peer for ten messages a second that gossip tells it of. So many messages last until the relay's next
// GRAFT, and by the given time its neighbours have forgotten its penalty anyway.
const TRICKLE = { perSecond: 8, messages: 640, longestMs: 35 * 60_000 }

/**
 * Keeps the outbox from a relay that may have no mesh. Such a relay reads our messages, passes few on, and ignores them
 * when they come again.
 *
 * Any relay that comes back gets a few seconds. nwaku needs much longer after a quick restart, which it gives away by a
 * GRAFT: it has forgotten its back-off from us. Its neighbours have not forgotten theirs, and refuse it for a minute.
 * They also score it down for asking, and take it back only when it has brought them new messages. So after the wait,
 * messages go to it no faster than its gossip can carry them.
 */
export class RestartWait {
  #stage: 'settling' | 'waiting' | 'trickling' | 'over' = 'over'
  #trickled = 0
  readonly #alarm: Alarm
  readonly #beganAt: number

  /** `longestMs` is 0 for no wait. */
  constructor(
    private readonly clock: Clock,
    private readonly longestMs: number,
    hasComeBack: boolean,
    private readonly onChange: () => void,
  ) {
    this.#alarm = new Alarm(clock, () => this.#nextStage())
    this.#beganAt = monotonic(clock)
    if (!hasComeBack || longestMs === 0) return
    this.#stage = 'settling'
    this.#alarm.set(Math.min(FIRST_WAIT, longestMs))
  }

  /** How many messages a second the relay may be offered. Undefined for any number. */
  get maxRate(): number | undefined {
    return this.#stage === 'over' ? undefined : this.#stage === 'trickling' ? TRICKLE.perSecond : 0
  }

  /** `backOffLeftMs` is what we had expected of the relay. Returns whether the long wait has begun. */
  onGraft(backOffLeftMs: number): boolean {
    if (this.#stage !== 'settling' || backOffLeftMs < -BACK_OFF_AFTERMATH) return false
    this.#stage = 'waiting'
    this.#alarm.clear()
    this.#alarm.set(this.#beganAt + this.longestMs - monotonic(this.clock))
    return true
  }

  onSent(): void {
    if (this.#stage !== 'trickling' || ++this.#trickled !== TRICKLE.messages) return
    this.#alarm.clear()
    this.#alarm.set(0)
  }

  stop(): void {
    this.#alarm.clear()
  }

  #nextStage(): void {
    this.#stage = this.#stage === 'waiting' ? 'trickling' : 'over'
    if (this.#stage === 'trickling') this.#alarm.set(TRICKLE.longestMs)
    this.onChange()
  }
}
