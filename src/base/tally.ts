/** Counts by a fixed set of names, so that a metric's labels never come from peers. */
export class Tally<Name extends string> {
  readonly #counts: Map<Name, number>

  constructor(names: readonly Name[]) {
    this.#counts = new Map(names.map((name) => [name, 0]))
  }

  add(name: Name, count = 1): void {
    this.#counts.set(name, this.get(name) + count)
  }

  get(name: Name): number {
    return this.#counts.get(name) ?? 0
  }

  toJSON(): Record<string, number> {
    return Object.fromEntries(this.#counts)
  }
}
