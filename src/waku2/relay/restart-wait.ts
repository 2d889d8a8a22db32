import { Alarm, type Clock, monotonic } from '../../base/clock.js'

// For a relay that has come back to connect to its other peers, and to show by a GRAFT that it has restarted.
const FIRST_WAIT = 5000
// The relay's other peers may have been back before us, while their back-offs still ran.
const BACK_OFF_AFTERMATH = 15_000
// nwaku asks a peer for ten messages a second that gossip tells it of. So many messages last until the relay's next
// GRAFT, and by the given time its neighbours have forgotten its penalty anyway.
const TRICKLE = { perSecond: 8, messages: 640, longestMs: 35 * 60_000 }

type Stage = 'settling' | 'waiting' | 'trickling' | 'over'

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
  #stage: Stage = 'over'
  /** On the monotonic clock: when the stage ends, and until when a GRAFT shows a restart. */
  #endsAt = 0
  #watchesUntil = -Infinity
  #trickled = 0
  readonly #alarm: Alarm

  /** `longestMs` is 0 for no wait. */
  constructor(
    private readonly clock: Clock,
    readonly longestMs: number,
    private readonly onChange: () => void,
  ) {
    this.#alarm = new Alarm(clock, () => this.#nextStage())
  }

  /** How many messages a second the relay may be offered. Undefined for any number. */
  get maxRate(): number | undefined {
    return this.#stage === 'over' ? undefined : this.#stage === 'trickling' ? TRICKLE.perSecond : 0
  }

  /** A wait that the last connection has not finished goes on. */
  onConnection(mayHaveRestarted: boolean): void {
    const now = monotonic(this.clock)
    const watches = mayHaveRestarted && this.longestMs > 0
    this.#watchesUntil = watches ? now + FIRST_WAIT : -Infinity
    const isLong = this.#stage === 'waiting' || this.#stage === 'trickling'
    if (isLong && this.#endsAt > now) this.#enter(this.#stage, this.#endsAt - now)
    else this.#enter(watches ? 'settling' : 'over', Math.min(FIRST_WAIT, this.longestMs))
  }

  /** `backOffLeftMs` is what we had expected of the relay. Returns whether the long wait has begun. */
  onGraft(backOffLeftMs: number): boolean {
    if (monotonic(this.clock) >= this.#watchesUntil || backOffLeftMs < -BACK_OFF_AFTERMATH) return false
    this.#watchesUntil = -Infinity
    this.#trickled = 0
    this.#enter('waiting', this.longestMs)
    return true
  }

  onSent(): void {
    if (this.#stage === 'trickling' && ++this.#trickled === TRICKLE.messages) this.#enter('trickling', 0)
  }

  /** The connection has ended. */
  pause(): void {
    this.#alarm.clear()
  }

  #enter(stage: Stage, ms: number): void {
    this.#stage = stage
    this.#endsAt = monotonic(this.clock) + ms
    this.#alarm.clear()
    if (stage !== 'over') this.#alarm.set(ms)
  }

  #nextStage(): void {
    this.#enter(this.#stage === 'waiting' ? 'trickling' : 'over', TRICKLE.longestMs)
    this.onChange()
  }
}
