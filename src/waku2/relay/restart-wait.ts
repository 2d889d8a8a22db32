import { Alarm, type Clock, monotonic } from '../../base/clock.js'

// For a relay that has come back to connect to its other peers, and to show by a GRAFT that it has restarted.
const FIRST_WAIT = 5000
// The relay's other peers may have been back before us, while their back-offs still ran.
const BACK_OFF_AFTERMATH = 15_000
// nwaku asks a peer for ten messages a second that gossip tells it of.
const SLOW_RATE = 8
// After the default wait, these put the relay's third GRAFT, 120 to 130 s after its start, into the pause.
const TRICKLE_TIME = 45_000
const PAUSE_TIME = 25_000
// So many new messages make up for the relay's penalty until that GRAFT.
const ENOUGH_TO_REJOIN = 4
// Lingering ends at whichever comes first. At the slow rate these messages last until the relay's next GRAFT, and after
// this time its neighbours have forgotten its penalty.
const LINGERING = { messages: 640, ms: 35 * 60_000 }

type Stage =
  /** Any relay that has come back gets nothing for a few seconds. */
  | 'settling'
  /** nwaku has restarted, and its neighbours are backing off from it. */
  | 'waiting'
  /** They have also scored it down, and take it back only once it has brought them new messages, by gossip. */
  | 'trickling'
  /** It is about to rejoin. What it gets in the second before that is neither gossiped nor forwarded. */
  | 'pausing'
  /** Too few messages have come for it to rejoin, so it may still have no mesh when more do. */
  | 'lingering'
  | 'over'

const RATES: Record<Stage, number | undefined> = {
  settling: 0,
  waiting: 0,
  trickling: SLOW_RATE,
  pausing: 0,
  lingering: SLOW_RATE,
  over: undefined,
}

/**
 * Keeps the outbox from a relay that may have no mesh. Such a relay reads our messages, passes few on, and ignores them
 * when they come again. nwaku gives a quick restart away by a GRAFT, since it has forgotten its back-off from us.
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
    return RATES[this.#stage]
  }

  /** A wait that the last connection has not finished goes on. */
  onConnection(mayHaveRestarted: boolean): void {
    const now = monotonic(this.clock)
    const watches = mayHaveRestarted && this.longestMs > 0
    this.#watchesUntil = watches ? now + FIRST_WAIT : -Infinity
    const isLong = this.#stage !== 'settling' && this.#stage !== 'over'
    if (isLong && this.#endsAt > now) this.#enter(this.#stage, this.#endsAt - now)
    else this.#enter(watches ? 'settling' : 'over', Math.min(FIRST_WAIT, this.longestMs))
  }

  /**
   * `backOffLeftMs` is how long the relay should still be backing off from us, if it had not restarted. Returns whether
   * the long wait has begun.
   */
  onGraft(backOffLeftMs: number): boolean {
    if (monotonic(this.clock) >= this.#watchesUntil || backOffLeftMs < -BACK_OFF_AFTERMATH) return false
    this.#watchesUntil = -Infinity
    this.#trickled = 0
    this.#enter('waiting', this.longestMs)
    return true
  }

  onSent(): void {
    if (RATES[this.#stage] !== SLOW_RATE) return
    if (++this.#trickled === LINGERING.messages) this.#enter('lingering', 0)
  }

  /** The stage and its end are kept for the next connection. */
  onDisconnect(): void {
    this.#alarm.clear()
  }

  #enter(stage: Stage, ms: number): void {
    this.#stage = stage
    this.#endsAt = monotonic(this.clock) + ms
    this.#alarm.clear()
    if (stage !== 'over') this.#alarm.set(ms)
  }

  #nextStage(): void {
    if (this.#stage === 'waiting') this.#enter('trickling', TRICKLE_TIME)
    else if (this.#stage !== 'trickling') this.#enter('over', 0)
    else if (this.#trickled >= ENOUGH_TO_REJOIN) this.#enter('pausing', PAUSE_TIME)
    else this.#enter('lingering', LINGERING.ms)
    this.onChange()
  }
}
