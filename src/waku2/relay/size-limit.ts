import { type Clock, monotonic } from '../../base/clock.js'
import { TokenBucket } from '../../base/token-bucket.js'
import { DEFAULT_MAX_MESSAGE_SIZE } from '../message.js'

// Frames up to this size are sent without a trial. `afterFailure` applies once the peer has ended our stream outside a
// trial, since its limit may then be lower than `atFirst`.
const TRUSTED_SIZE = { atFirst: 16 * 1024, afterFailure: 1024 }
// A trial holds up the peer's other frames, and anybody can send us messages of ever new sizes.
const TRIALS = { perSecond: 0.1, burst: 32 }
// A peer that connects again may have been given another limit. But one that hangs up at its limit is not tried so soon.
const KEPT_AFTER_HANG_UP = 10 * 60_000

/**
 * What is known of the largest frame that one peer reads. No protocol tells it. A peer ends the stream when it sees the
 * length of a frame that is too large, so a frame that is larger than all before it is sent alone, as a trial.
 */
export class SizeLimit {
  /** Whether the last connection ended during a trial, which is then the likely cause. */
  endedInTrial = false
  /** The largest size that the peer has read, or is trusted to. */
  #taken = TRUSTED_SIZE.atFirst
  /** The smallest size that the peer is known to refuse. */
  #refused = Infinity
  #hungUpAt = -Infinity
  /** The size of a trial during which the connection ended. Once, that may be chance. */
  #suspect: number | undefined
  /** The limit for control frames, such as lists of ids. It falls when one of them may have ended a stream. */
  #maxControlSize = DEFAULT_MAX_MESSAGE_SIZE
  readonly #trials: TokenBucket

  constructor(private readonly clock: Clock) {
    this.#trials = new TokenBucket(clock, TRIALS.perSecond, TRIALS.burst)
  }

  get taken(): number {
    return this.#taken
  }

  /** The size to which control frames are cut. A message up to this size may also skip its trial. */
  get safeSize(): number {
    return Math.min(this.#maxControlSize, this.#refused <= DEFAULT_MAX_MESSAGE_SIZE ? this.#taken : Infinity)
  }

  /** Why the peer does not get larger frames. */
  get reason(): string {
    return `it is too large for this peer, whose size limit is below ${this.#refused} bytes (nwaku's is 150 KiB unless set)`
  }

  /** What to do with the next frame. `later` means that there have been too many trials. */
  judge(size: number): 'send' | 'try' | 'withhold' | 'later' {
    if (size >= this.#refused) return 'withhold'
    if (size <= this.#taken) return 'send'
    if (this.#trials.delay(1) > 0) return size <= this.safeSize ? 'send' : 'later'
    this.#trials.take(1)
    return 'try'
  }

  onConnection(): void {
    this.endedInTrial = false
    this.#taken = Math.min(this.#taken, TRUSTED_SIZE.atFirst)
    if (monotonic(this.clock) - this.#hungUpAt > KEPT_AFTER_HANG_UP) this.#refused = Infinity
  }

  onTaken(size: number): void {
    this.#taken = size
    if (size >= (this.#suspect ?? Infinity)) this.#suspect = undefined
  }

  /** The stream has ended during a trial, and the connection has lasted. */
  onRefused(size: number): void {
    this.#refused = size
    this.#suspect = undefined
  }

  onConnectionLost(trialSize: number): void {
    this.endedInTrial = true
    this.#hungUpAt = monotonic(this.clock)
    if (this.#suspect === undefined) this.#suspect = trialSize
    else this.onRefused(Math.max(trialSize, this.#suspect))
  }

  /**
   * The stream has ended outside a trial, and the connection has lasted. `largestControl` is the size of the largest
   * control frame that was written to that stream.
   */
  onFailure(largestControl: number): void {
    const least = TRUSTED_SIZE.afterFailure
    this.#taken = least
    if (largestControl > least) this.#maxControlSize = Math.max(least, Math.floor(largestControl / 4))
  }
}
