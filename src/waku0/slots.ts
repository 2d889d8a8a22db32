// Structures over slot numbers. They live in typed arrays, so that a full pool costs the garbage collector nothing.

type NumberArray = Uint8Array | Uint32Array | Int32Array | Float64Array

/** A larger copy that has room for `index`. */
export function withRoom<A extends NumberArray>(array: A, index: number, Type: new (length: number) => A): A {
  const larger = new Type(Math.ceil(1.25 * index) + 256)
  larger.set(array)
  return larger
}

export class SlotSet {
  #words = new Uint32Array(0)

  has(slot: number): boolean {
    return slot >> 5 < this.#words.length && (this.#words[slot >> 5] & (1 << slot)) !== 0
  }

  add(slot: number): void {
    if (slot >> 5 >= this.#words.length) this.#words = withRoom(this.#words, slot >> 5, Uint32Array)
    this.#words[slot >> 5] |= 1 << slot
  }

  delete(slot: number): void {
    if (slot >> 5 < this.#words.length) this.#words[slot >> 5] &= ~(1 << slot)
  }
}

/** A min-heap from which any slot can be removed. */
export class SlotHeap {
  #values = new Float64Array(0)
  #positions = new Int32Array(0)
  #heap = new Int32Array(0)
  #size = 0

  /** The slot with the least value. */
  get first(): number | undefined {
    return this.#size === 0 ? undefined : this.#heap[0]
  }

  value(slot: number): number {
    return this.#values[slot]
  }

  add(slot: number, value: number): void {
    if (slot >= this.#values.length) {
      this.#values = withRoom(this.#values, slot, Float64Array)
      this.#positions = withRoom(this.#positions, slot, Int32Array)
      this.#heap = withRoom(this.#heap, slot, Int32Array)
    }
    this.#values[slot] = value
    this.#settle(slot, this.#size++)
  }

  delete(slot: number): void {
    const last = this.#heap[--this.#size]
    if (last !== slot) this.#settle(last, this.#positions[slot])
  }

  #settle(slot: number, from: number): void {
    const heap = this.#heap
    const values = this.#values
    let at = from
    for (let parent = (at - 1) >> 1; at > 0 && values[heap[parent]] > values[slot]; parent = (at - 1) >> 1) {
      this.#place(heap[parent], at)
      at = parent
    }
    for (let child = 2 * at + 1; child < this.#size; child = 2 * at + 1) {
      if (child + 1 < this.#size && values[heap[child + 1]] < values[heap[child]]) child++
      if (values[heap[child]] >= values[slot]) break
      this.#place(heap[child], at)
      at = child
    }
    this.#place(slot, at)
  }

  #place(slot: number, at: number): void {
    this.#heap[at] = slot
    this.#positions[slot] = at
  }
}
