import { BoundedMap } from '../../base/bounded-map.js'
import { type Clock, unixSeconds } from '../../base/clock.js'
import { decodeWakuMessage, encodeWakuMessage } from '../../waku2/message.js'
import { PROTECTED_WINDOW } from '../../waku2/protection.js'
import { NANOSECONDS, stampedSeconds } from '../mapping.js'
import type { Routes } from '../routes.js'
import type { Parcel, Routed } from '../sides.js'

// In seconds. A message that is sent again keeps its stamp for half of the time that is left after a step.
const STEP = 180
const KEPT = (STEP + PROTECTED_WINDOW) / 2
const REMEMBERED = 50_000

/** Gives parcels their form on v2. A protected shard takes nothing old, so there the timestamp moves in whole steps. */
export class Router {
  /** By crossing key. */
  readonly #stamps = new BoundedMap<string, number>(REMEMBERED)

  constructor(
    private readonly routes: Routes,
    private readonly clock: Clock,
  ) {}

  route({ key, topic, content }: Parcel<Uint8Array>): Routed {
    const { routes } = this
    const pubsubTopic = routes.pubsubTopicOf(topic)
    if (routes.isPlain(topic)) return { pubsubTopic, data: content, adopted: undefined }
    const plain = decodeWakuMessage(content)
    const stamp = routes.isSigned(topic) ? this.#stampFor(key, stampedSeconds(plain)) : undefined
    if (stamp !== undefined) plain.timestamp = BigInt(stamp) * NANOSECONDS
    return { pubsubTopic, data: encodeWakuMessage(routes.routed(topic, plain)), usableUntil: stamp && stamp + KEPT }
  }

  #stampFor(key: string, sent: number): number {
    const [now, earlier = -Infinity] = [unixSeconds(this.clock), this.#stamps.get(key)]
    const stamp =
      earlier >= sent && now - earlier <= KEPT ? earlier : sent + STEP * Math.max(0, Math.floor((now - sent) / STEP))
    this.#stamps.set(key, stamp)
    return stamp
  }
}
