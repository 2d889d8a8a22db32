import { Worker } from 'node:worker_threads'
import { type Deferred, deferred } from '../base/deferred.js'
import { UserError } from '../base/errors.js'

export interface Search {
  /** A Keccak state that has absorbed everything before the nonce. */
  state: Uint8Array
  high: number
  bits: number
}

/** The part of a search that a thread takes at one time. */
export interface Stretch extends Search {
  from: number
  count: number
}

export interface SearchControl {
  signal?: AbortSignal
  onProgress?: (tries: number) => void
}

interface Job {
  search: Search
  control: SearchControl
  result: Deferred<number>
  next: number
  running: number
  best: number
}

interface Thread {
  worker: Worker
  /** In the order that the worker answers. */
  jobs: Job[]
}

// About 7 ms, which is how long a costly search holds a thread before a cheap one gets its turn.
const STRETCH = 2 ** 15
// A second stretch waits at each thread, so that it never idles for the main thread.
const DEPTH = 2
const END = 2 ** 32

/** Searches for nonces in worker threads, which start when first needed. Searches take turns. */
export class SearchPool {
  readonly #threads: Thread[] = []
  /** In the order of their next turn. */
  readonly #jobs = new Set<Job>()
  #stopped = false

  constructor(private readonly size: number) {}

  /** The smallest low half of the nonce, whatever the number of threads. */
  async find(search: Search, control: SearchControl): Promise<number> {
    if (this.#stopped) throw new UserError('sealing has stopped')
    const job: Job = { search, control, result: deferred(), next: 0, running: 0, best: Infinity }
    const abort = (): void => this.#fail(job, control.signal?.reason)
    control.signal?.throwIfAborted()
    control.signal?.addEventListener('abort', abort)
    this.#jobs.add(job)
    this.#dispatch()
    return job.result.promise.finally(() => control.signal?.removeEventListener('abort', abort))
  }

  async stop(): Promise<void> {
    this.#stopped = true
    for (const job of this.#jobs) this.#fail(job, new UserError('sealing has stopped'))
    await Promise.all(this.#threads.splice(0).map(({ worker }) => worker.terminate()))
  }

  #fail(job: Job, reason: unknown): void {
    this.#jobs.delete(job)
    job.result.reject(reason)
  }

  #dispatch(): void {
    // A job that goes to the back of the Set is met again by this loop.
    for (const job of this.#jobs) {
      // More stretches than the search is expected to need would mostly be wasted.
      if (job.best < Infinity || job.next >= END || job.running * STRETCH >= 2 ** job.search.bits) continue
      const thread = this.#freeThread()
      if (thread === undefined) return
      thread.jobs.push(job)
      thread.worker.ref()
      thread.worker.postMessage({ ...job.search, from: job.next, count: STRETCH } satisfies Stretch)
      job.next += STRETCH
      job.running++
      this.#jobs.delete(job)
      this.#jobs.add(job)
    }
  }

  #freeThread(): Thread | undefined {
    const idlest = this.#threads.toSorted((a, b) => a.jobs.length - b.jobs.length).at(0)
    if (idlest?.jobs.length !== 0 && this.#threads.length < this.size) return this.#startThread()
    return idlest !== undefined && idlest.jobs.length < DEPTH ? idlest : undefined
  }

  #startThread(): Thread {
    // The parent's flags may be ones that a worker refuses, such as --input-type.
    const thread: Thread = {
      worker: new Worker(new URL('./seal-worker.js', import.meta.url), { execArgv: [] }),
      jobs: [],
    }
    thread.worker.on('message', (low: number | undefined) => this.#onAnswer(thread, low))
    thread.worker.on('error', (error) => {
      this.#threads.splice(this.#threads.indexOf(thread), 1)
      for (const job of thread.jobs) this.#fail(job, error)
      this.#dispatch()
    })
    this.#threads.push(thread)
    return thread
  }

  #onAnswer(thread: Thread, low: number | undefined): void {
    const job = thread.jobs.shift()
    if (job !== undefined && this.#jobs.has(job)) {
      job.running--
      job.best = Math.min(job.best, low ?? Infinity)
      // Only when all earlier stretches have answered is the best one known to be the smallest.
      if (job.running === 0 && job.best < Infinity) {
        this.#jobs.delete(job)
        job.result.resolve(job.best)
      } else if (job.running === 0 && job.next >= END) {
        this.#fail(job, new UserError('no nonce in the searched range reaches the PoW; ask for less'))
      } else {
        job.control.onProgress?.(job.next - job.running * STRETCH)
      }
    }
    this.#dispatch()
    if (thread.jobs.length === 0 && !this.#stopped) thread.worker.unref()
  }
}
