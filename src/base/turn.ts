import { setImmediate as nextTurn } from 'node:timers/promises'

// In milliseconds.
const TURN = 20

/** The function that it returns says when work has held the event loop for long enough. It is real time that counts. */
export function beginTurn(): () => boolean {
  const end = performance.now() + TURN
  return () => performance.now() > end
}

/** Lets any number of tasks of one kind share one turn in each round of the event loop. */
export class Turns {
  #isOver: (() => boolean) | undefined
  #next: Promise<void> = Promise.resolve()

  /** Runs `work` as soon as the turn has time left. Those who wait are served in order. */
  async run<T>(work: () => T): Promise<T> {
    while (this.#isOver?.()) await this.#next
    if (this.#isOver === undefined) {
      this.#isOver = beginTurn()
      this.#next = nextTurn().then(() => {
        this.#isOver = undefined
      })
    }
    return work()
  }
}
