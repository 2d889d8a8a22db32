/** A Map that forgets its oldest key when it is full. */
export class BoundedMap<K, V> extends Map<K, V> {
  // V8 leaves holes where keys were deleted, and a new iterator would walk them all on each eviction.
  #oldest: Iterator<K, undefined> | undefined
  #setsSinceEviction = 0

  constructor(private readonly capacity: number) {
    super()
  }

  override set(key: K, value: V): this {
    super.set(key, value)
    if (this.size > this.capacity) {
      this.#oldest ??= this.keys()
      const next = this.#oldest.next()
      if (!next.done) this.delete(next.value)
      this.#setsSinceEviction = 0
    } else if (++this.#setsSinceEviction > 1000) {
      // An idle iterator keeps every table that the Map has outgrown.
      this.#oldest = undefined
    }
    return this
  }

  getOrCreate(key: K, create: () => V): V {
    const known = this.get(key)
    if (known !== undefined) return known
    const value = create()
    this.set(key, value)
    return value
  }
}
