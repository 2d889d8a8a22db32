// In milliseconds of real time, since it is about the cost of waking up, and no rule of the protocol.
const GATHERING_TIME = 10
const MAX_BYTES = 64 * 1024
// This many frames in a row, each close to the last, count as steady traffic. A request and its answer do not.
const STEADY = 4

/**
 * Under steady traffic, holds the frames from peers for a few milliseconds and handles them together. They then share
 * their writes to each peer, and the code that handles them is still in the CPU's caches. Other frames wait for nothing.
 */
export class Gatherer {
  #tasks: (() => void)[] = []
  #bytes = 0
  #timer: NodeJS.Timeout | undefined
  #lastAt = -Infinity
  #inARow = 0

  /** Tasks run in the order in which they were added. */
  add(bytes: number, task: () => void): void {
    const now = performance.now()
    this.#inARow = now - this.#lastAt < GATHERING_TIME ? this.#inARow + 1 : 0
    this.#lastAt = now
    this.#tasks.push(task)
    this.#bytes += bytes
    if (this.#inARow < STEADY || this.#bytes >= MAX_BYTES) this.flush()
    else this.#timer ??= setTimeout(() => this.flush(), GATHERING_TIME)
  }

  flush(): void {
    const tasks = this.#tasks
    clearTimeout(this.#timer)
    this.#timer = undefined
    this.#tasks = []
    this.#bytes = 0
    for (const task of tasks) task()
  }
}
