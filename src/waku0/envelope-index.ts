import { randomInt } from 'node:crypto'
import { type Envelope, FINGERPRINT_WORDS as WORDS } from '../envelope/envelope.js'
import { withRoom } from './slots.js'

const NONE = 0

/** Finds an envelope's slot by its fingerprint: a table with linear probing, at most half full. A Map would need strings. */
export class EnvelopeIndex {
  /** By slot. */
  #fingerprints = new Int32Array(0)
  #table = new Int32Array(1024)
  #size = 0
  // Secret, so that nobody can make envelopes that crowd one part of the table.
  readonly #factors = Int32Array.of(randomInt(2 ** 32) | 1, randomInt(2 ** 32) | 1)

  get size(): number {
    return this.#size
  }

  find(envelope: Envelope): number | undefined {
    const table = this.#table
    const home = this.#home(envelope.fingerprint(0), envelope.fingerprint(1))
    for (let at = home; table[at] !== NONE; at = (at + 1) & (table.length - 1)) {
      let same = 0
      while (same < WORDS && this.#fingerprints[WORDS * table[at] + same] === envelope.fingerprint(same)) same++
      if (same === WORDS) return table[at]
    }
    return undefined
  }

  /** The slot is not 0, and the envelope is not there yet. */
  add(slot: number, envelope: Envelope): void {
    if (WORDS * (slot + 1) > this.#fingerprints.length)
      this.#fingerprints = withRoom(this.#fingerprints, WORDS * (slot + 1), Int32Array)
    for (let word = 0; word < WORDS; word++) this.#fingerprints[WORDS * slot + word] = envelope.fingerprint(word)
    if (2 * ++this.#size > this.#table.length) this.#grow()
    this.#place(slot)
  }

  delete(slot: number): void {
    const table = this.#table
    const mask = table.length - 1
    let hole = this.#homeOf(slot)
    while (table[hole] !== slot) hole = (hole + 1) & mask
    // A search stops at a hole, so whatever had to pass this place moves up into it.
    for (let at = (hole + 1) & mask; table[at] !== NONE; at = (at + 1) & mask) {
      if (((at - this.#homeOf(table[at])) & mask) < ((at - hole) & mask)) continue
      table[hole] = table[at]
      hole = at
    }
    table[hole] = NONE
    this.#size--
  }

  #home(first: number, second: number): number {
    const mixed = Math.imul(first, this.#factors[0]) + Math.imul(second, this.#factors[1])
    return mixed >>> (Math.clz32(this.#table.length) + 1)
  }

  #homeOf(slot: number): number {
    return this.#home(this.#fingerprints[WORDS * slot], this.#fingerprints[WORDS * slot + 1])
  }

  #place(slot: number): void {
    const table = this.#table
    let at = this.#homeOf(slot)
    while (table[at] !== NONE) at = (at + 1) & (table.length - 1)
    table[at] = slot
  }

  #grow(): void {
    const old = this.#table
    this.#table = new Int32Array(4 * old.length)
    for (let at = 0; at < old.length; at++) if (old[at] !== NONE) this.#place(old[at])
  }
}
