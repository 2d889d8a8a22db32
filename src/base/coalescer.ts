import { type Deferred, deferred } from './deferred.js'

/** Runs a task, such as a disk write, one at a time. All requests that come during a run share the next one. */
export class Coalescer {
  #running: Promise<void> | undefined
  #next: Deferred<void> | undefined

  constructor(private readonly task: () => Promise<void>) {}

  /** Settles with a run that begins after this call. Nobody has to wait for it. */
  request(): Promise<void> {
    if (this.#next === undefined) {
      this.#next = deferred()
      this.#next.promise.catch(() => {})
      if (this.#running === undefined) queueMicrotask(() => this.#start())
    }
    return this.#next.promise
  }

  /** Settles with the run that covers every request so far. */
  settled(): Promise<void> {
    return this.#next?.promise ?? this.#running ?? Promise.resolve()
  }

  #start(): void {
    const group = this.#next
    this.#next = undefined
    this.#running = group?.promise
    if (group === undefined) return
    this.task()
      .then(group.resolve, group.reject)
      .finally(() => this.#start())
  }
}
