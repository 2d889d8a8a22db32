import { withRoom } from './slots.js'

const CHUNK_SIZE = 256 * 1024
// Longer ones get a chunk of their own, so that the end of a shared one wastes little.
const LONGEST_SHARED = CHUNK_SIZE / 16
// The share of the chunks that may lie unused, beside a few whole ones.
const WASTE = 1 / 8
const SPARE = 4 * CHUNK_SIZE

interface Chunk {
  readonly number: number
  readonly bytes: Buffer
  /** Those that were put here. Some may have gone, or been used again elsewhere. */
  readonly slots: number[]
  filled: number
  live: number
}

/** The bytes of each slot, one after another in large chunks, so that neighbours are copied out in one go. */
export class ByteStore {
  readonly #chunks = new Map<number, Chunk>()
  #current: Chunk | undefined
  #lastNumber = 0
  #allocated = 0
  #live = 0
  /** By slot. A chunk's number is never 0, and never used again. */
  #chunkNumbers = new Float64Array(0)
  #starts = new Uint32Array(0)
  #lengths = new Uint32Array(0)

  get allocated(): number {
    return this.#allocated
  }

  length(slot: number): number {
    return this.#lengths[slot]
  }

  add(slot: number, bytes: Uint8Array): void {
    if (slot >= this.#starts.length) this.#grow(slot)
    const before = this.#allocated
    this.#put(slot, bytes)
    if (this.#allocated > before) this.#compact()
  }

  delete(slot: number): void {
    const chunk = this.#chunkOf(slot)
    chunk.live -= this.#lengths[slot]
    this.#live -= this.#lengths[slot]
    this.#chunkNumbers[slot] = 0
    if (chunk.live > 0) return
    this.#chunks.delete(chunk.number)
    this.#allocated -= chunk.bytes.length
    if (chunk === this.#current) this.#current = undefined
  }

  /** Writes the bytes of these slots into `out`, from `at` on. */
  copy(slots: readonly number[], out: Buffer, at: number): void {
    const [numbers, starts, lengths] = [this.#chunkNumbers, this.#starts, this.#lengths]
    for (let index = 0, written = at; index < slots.length; ) {
      const first = slots[index]
      let end = starts[first]
      while (index < slots.length && numbers[slots[index]] === numbers[first] && starts[slots[index]] === end)
        end += lengths[slots[index++]]
      written += this.#chunkOf(first).bytes.copy(out, written, starts[first], end)
    }
  }

  #chunkOf(slot: number): Chunk {
    const chunk = this.#chunks.get(this.#chunkNumbers[slot])
    if (chunk === undefined) throw new RangeError(`slot ${slot} is empty`)
    return chunk
  }

  #put(slot: number, bytes: Uint8Array): void {
    const { length } = bytes
    const chunk = length > LONGEST_SHARED ? this.#newChunk(length) : this.#sharedChunkFor(length)
    chunk.bytes.set(bytes, chunk.filled)
    chunk.slots.push(slot)
    this.#chunkNumbers[slot] = chunk.number
    this.#starts[slot] = chunk.filled
    this.#lengths[slot] = length
    chunk.filled += length
    chunk.live += length
    this.#live += length
  }

  #sharedChunkFor(length: number): Chunk {
    if (this.#current === undefined || this.#current.filled + length > CHUNK_SIZE)
      this.#current = this.#newChunk(CHUNK_SIZE)
    return this.#current
  }

  #newChunk(size: number): Chunk {
    const chunk = { number: ++this.#lastNumber, bytes: Buffer.allocUnsafeSlow(size), slots: [], filled: 0, live: 0 }
    this.#chunks.set(chunk.number, chunk)
    this.#allocated += size
    return chunk
  }

  /** A few long-lived envelopes must not keep many chunks. Each new chunk pays for emptying some, so it never stalls. */
  #compact(): void {
    for (let emptied = 0; emptied < 16 && this.#live < (1 - WASTE) * this.#allocated - SPARE; emptied++) {
      const { number, bytes, slots } = this.#emptiest()
      for (const slot of slots) {
        if (this.#chunkNumbers[slot] !== number) continue
        const moved = bytes.subarray(this.#starts[slot], this.#starts[slot] + this.#lengths[slot])
        this.delete(slot)
        this.#put(slot, moved)
      }
    }
  }

  #emptiest(): Chunk {
    const unused = (chunk: Chunk): number => (chunk === this.#current ? 0 : chunk.bytes.length - chunk.live)
    return [...this.#chunks.values()].reduce((best, chunk) => (unused(chunk) > unused(best) ? chunk : best))
  }

  #grow(slot: number): void {
    this.#chunkNumbers = withRoom(this.#chunkNumbers, slot, Float64Array)
    this.#starts = withRoom(this.#starts, slot, Uint32Array)
    this.#lengths = withRoom(this.#lengths, slot, Uint32Array)
  }
}
