import type { Queue } from '../outbox/queue.js'
import { Line, type LineOptions } from './line.js'
import type { Roster } from './roster.js'

export interface LinesOptions extends Omit<LineOptions, 'roleFor' | 'wake'> {
  roster: Roster
}

/** Keeps a Line for each party of one side, and runs them. */
export class Lines {
  readonly #byName = new Map<string, Line>()
  readonly #lineOptions: LineOptions
  #isAwake = false
  #stopped = false
  #runs = 0

  constructor(private readonly options: LinesOptions) {
    this.#lineOptions = {
      ...options,
      roleFor: (party, topic) => options.roster.roleFor(party, topic),
      wake: () => this.wake(),
    }
  }

  get(name: string): Line | undefined {
    return this.#byName.get(name)
  }

  stop(): void {
    this.#stopped = true
    for (const line of this.#byName.values()) line.stop()
    this.#byName.clear()
  }

  /** Follows the roster. Returns the names of those who have left. */
  update(): string[] {
    const { parties } = this.options.roster
    const gone = [...this.#byName.keys()].filter((name) => !parties.has(name))
    for (const name of gone) {
      this.#byName.get(name)?.stop()
      this.#byName.delete(name)
    }
    for (const party of this.#stopped ? [] : parties.values()) {
      const line = this.#byName.get(party.name)
      if (line === undefined) this.#byName.set(party.name, new Line(party, this.#lineOptions))
      else if (line.party !== party || party.role === 'bridge') Object.assign(line, { party }).review()
    }
    return gone
  }

  /** The queue has a new entry. */
  add(queue: Queue): void {
    for (const line of this.#byName.values()) line.add(queue)
    this.wake()
  }

  rewind(): void {
    for (const line of this.#byName.values()) line.rewind()
  }

  wake(): void {
    if (this.#isAwake) return
    this.#isAwake = true
    queueMicrotask(() => {
      this.#isAwake = false
      const lines = [...this.#byName.values()]
      // Each in turn has the first call on the sealing threads.
      const first = this.#runs++
      for (let index = 0; index < lines.length; index++) lines[(first + index) % lines.length].run()
    })
  }
}
