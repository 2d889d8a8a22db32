import { Alarm, type Clock, monotonic } from '../../base/clock.js'
import { BACK_OFF, type BackOff, type BackOffs } from './back-offs.js'

export interface MeshOptions {
  peerId: string
  clock: Clock
  backOffs: BackOffs
  /** Whether the peer backs off from us, without a word, when it loses its stream to us. nwaku does. */
  backsOffSilently: boolean
  sendGraft(pubsubTopics: string[]): void
}

// The peer's back-off may have begun later than ours.
const SLACK = 2000
// A GRAFT has no answer but a PRUNE. After one refusal, the next GRAFT counts only when this long has passed without one.
const REFUSAL_TIME = 2000

/**
 * Whether one peer has us in its mesh, for each pubsub topic. Only then does it forward all its messages to us. The
 * library's GRAFTs wait here until the peer's back-off has ended, since the library knows nothing of nwaku's silent
 * back-offs, and forgets all others when we restart.
 */
export class Mesh {
  /** The topics on which the library has the peer in our mesh. */
  readonly #wanted = new Set<string>()
  /** The topics on which the peer has us in its mesh, with the monotonic time from which we believe that. */
  readonly #since = new Map<string, number>()
  readonly #refused = new Set<string>()
  readonly #alarm: Alarm

  constructor(private readonly options: MeshOptions) {
    this.#alarm = new Alarm(options.clock, () => this.graftWhatIsDue())
  }

  has(pubsubTopic: string): boolean {
    return (this.#since.get(pubsubTopic) ?? Infinity) <= monotonic(this.options.clock)
  }

  /** Whether the peer has refused us, or would do so now. */
  keepsUsOut(pubsubTopic: string): boolean {
    return !this.has(pubsubTopic) && (this.#refused.has(pubsubTopic) || this.#wait(pubsubTopic) > 0)
  }

  /** The back-offs that the peer would begin if the connection ended now. */
  get backOffsAtEnd(): BackOff[] {
    const { peerId, backsOffSilently } = this.options
    return backsOffSilently
      ? [...this.#since.keys()].map((pubsubTopic) => ({ peerId, pubsubTopic, leftMs: BACK_OFF }))
      : []
  }

  onOurGraft(pubsubTopics: readonly string[]): void {
    for (const topic of pubsubTopics) this.#wanted.add(topic)
    this.graftWhatIsDue()
  }

  /** Either side's PRUNE takes each out of the other's mesh, and both back off. */
  onPrune(pubsubTopic: string, backOffSeconds: number | undefined): void {
    const { peerId, backOffs } = this.options
    this.#wanted.delete(pubsubTopic)
    this.#since.delete(pubsubTopic)
    this.#refused.add(pubsubTopic)
    backOffs.add({ peerId, pubsubTopic, leftMs: backOffSeconds === undefined ? BACK_OFF : 1000 * backOffSeconds })
  }

  /** The library accepts it silently, or sends a PRUNE. */
  onTheirGraft(pubsubTopic: string): void {
    const { peerId, backOffs, clock } = this.options
    this.#wanted.add(pubsubTopic)
    this.#since.set(pubsubTopic, monotonic(clock))
    this.#refused.delete(pubsubTopic)
    backOffs.remove(peerId, pubsubTopic)
  }

  /** The peer has left the topic, and has no mesh there. */
  onUnsubscribed(pubsubTopic: string): void {
    this.#since.delete(pubsubTopic)
  }

  /** The peer has lost its stream to us, and with it our place in its meshes. */
  onStreamLost(): void {
    for (const backOff of this.backOffsAtEnd) this.options.backOffs.add(backOff)
    this.#since.clear()
  }

  stop(): void {
    this.onStreamLost()
    this.#wanted.clear()
    this.#alarm.clear()
  }

  #wait(pubsubTopic: string): number {
    return this.options.backOffs.left(this.options.peerId, pubsubTopic) + SLACK
  }

  /** Sends a GRAFT for each topic on which we lack a place, now or when the peer's back-off has ended. */
  graftWhatIsDue(): void {
    const { clock, sendGraft } = this.options
    const missing = [...this.#wanted].filter((topic) => !this.#since.has(topic))
    const due = missing.filter((topic) => this.#wait(topic) <= 0)
    for (const topic of due) this.#since.set(topic, monotonic(clock) + (this.#refused.has(topic) ? REFUSAL_TIME : 0))
    if (due.length > 0) sendGraft(due)
    const waits = missing.filter((topic) => !this.#since.has(topic)).map((topic) => this.#wait(topic))
    this.#alarm.clear()
    if (waits.length > 0) this.#alarm.set(Math.min(...waits))
  }
}
