import { LONGEST_LIST_HEADER } from '../base/rlp.js'
import { ANCHOR, type Pool } from './pool.js'
import { SlotSet } from './slots.js'

// Passing over more than this in one go would hold up other peers.
const MAX_STEPS = 16_384

/** One peer's place in the pool. It takes the place of a send queue, so a slow peer costs one bit an envelope. */
export class Feed {
  /** What the peer has, from us or from others. */
  readonly held = new SlotSet()
  #last = ANCHOR

  constructor(private readonly pool: Pool) {}

  get isCaughtUp(): boolean {
    return this.pool.next(this.#last) === ANCHOR
  }

  /** Starts over, for what the peer did not want before. */
  rewind(): void {
    this.#last = ANCHOR
  }

  /** The slot is about to leave its place in the order. */
  onUnlink(slot: number): void {
    if (this.#last === slot) this.#last = this.pool.previous(slot)
  }

  /**
   * The next envelopes that fit a packet of `maxSize`, or a larger one alone, and that go the same way.
   * `route` names the way that the peer wants an envelope by, if any.
   */
  take<Way>(route: (slot: number) => Way | undefined, maxSize: number): { way: Way; slots: number[] } | undefined {
    const { pool, held } = this
    const slots: number[] = []
    let way: Way | undefined
    let size = LONGEST_LIST_HEADER
    for (
      let steps = 0, slot = pool.next(this.#last);
      slot !== ANCHOR && steps < MAX_STEPS;
      steps++, slot = pool.next(slot)
    ) {
      const wanted = held.has(slot) ? undefined : route(slot)
      if (wanted !== undefined) {
        size += pool.length(slot)
        if (way !== undefined && (wanted !== way || size > maxSize)) break
        way = wanted
        slots.push(slot)
        held.add(slot)
      }
      this.#last = slot
    }
    return way === undefined ? undefined : { way, slots }
  }
}
