import { PacketBody } from '../rlpx/compression.js'
import type { Pool } from './pool.js'

const KEPT = 16

/** The Messages packets of one round of sending. Peers that get the same envelopes share one, compressed once. */
export class Batches {
  readonly #recent: { slots: readonly number[]; body: PacketBody }[] = []

  constructor(private readonly pool: Pool) {}

  get(slots: readonly number[]): PacketBody {
    const same = this.#recent.find(
      (batch) => batch.slots.length === slots.length && batch.slots.every((slot, at) => slot === slots[at]),
    )
    if (same !== undefined) return same.body
    const body = new PacketBody(this.pool.encode(slots))
    if (this.#recent.unshift({ slots, body }) > KEPT) this.#recent.pop()
    return body
  }
}
