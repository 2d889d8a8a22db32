import { BoundedMap } from '../../base/bounded-map.js'
import { type Clock, monotonic } from '../../base/clock.js'

/** In milliseconds: gossipsub's back-off, where a peer names none. */
export const BACK_OFF = 60_000
// A longer one that a peer names is cut to this.
const LONGEST_BACK_OFF = 3_600_000

export interface BackOff {
  peerId: string
  pubsubTopic: string
  /** Negative once it has ended. */
  leftMs: number
}

const MAX_BACK_OFFS = 4096

/** Until when each peer would punish a GRAFT from us. A back-off outlasts its connection. */
export class BackOffs {
  readonly #ends = new BoundedMap<string, { peerId: string; pubsubTopic: string; endsAt: number }>(MAX_BACK_OFFS)

  constructor(private readonly clock: Clock) {}

  /** In milliseconds. Negative once it has ended, and -Infinity if there was none. */
  left(peerId: string, pubsubTopic: string): number {
    return (this.#ends.get(`${peerId} ${pubsubTopic}`)?.endsAt ?? -Infinity) - monotonic(this.clock)
  }

  /** It never shortens one. */
  add({ peerId, pubsubTopic, leftMs }: BackOff): void {
    const endsAt = monotonic(this.clock) + Math.max(Math.min(leftMs, LONGEST_BACK_OFF), this.left(peerId, pubsubTopic))
    this.remove(peerId, pubsubTopic)
    this.#ends.set(`${peerId} ${pubsubTopic}`, { peerId, pubsubTopic, endsAt })
  }

  remove(peerId: string, pubsubTopic: string): void {
    this.#ends.delete(`${peerId} ${pubsubTopic}`)
  }

  /** Those that have not ended. */
  list(): BackOff[] {
    const now = monotonic(this.clock)
    return [...this.#ends.values()].flatMap(({ endsAt, ...rest }) =>
      endsAt > now ? { ...rest, leftMs: endsAt - now } : [],
    )
  }
}
