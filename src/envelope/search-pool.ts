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
  batches: Job[][]
}

// About 7 ms, which is how long a costly search holds a thread before a cheap one gets its turn.
const STRETCH = 2 ** 15
// A second batch waits at each thread, so that it never idles for the main thread.
const DEPTH = 2
const END = 2 ** 32

/** More stretches than a search is expected to need would mostly be wasted. */
function wantsStretch({ best, next, running, search }: Job): boolean {
  return best === Infinity && next < END && running * STRETCH < 2 ** search.bits
}

function expectedTries({ search }: Job): number {
  return Math.min(STRETCH, 2 ** search.bits)
}

/**
 * Searches for nonces in worker threads, which start when first needed. Searches take turns. Short ones are handed
 * over in batches, so that they share the trip, and all that follows from their ending together.
 */
export class SearchPool {
  readonly #threads: Thread[] = []
  /** In the order of their next turn. */
  readonly #jobs = new Set<Job>()
  #stopped = false
  #isDue = false

  constructor(private readonly size: number) {}

  /** The smallest low half of the nonce, whatever the number of threads. */
  async find(search: Search, control: SearchControl): Promise<number> {
    if (this.#stopped) throw new UserError('sealing has stopped')
    const job: Job = { search, control, result: deferred(), next: 0, running: 0, best: Infinity }
    const abort = (): void => this.#fail(job, control.signal?.reason)
    control.signal?.throwIfAborted()
    control.signal?.addEventListener('abort', abort)
    this.#jobs.add(job)
    this.#dispatchSoon()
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

  #dispatchSoon(): void {
    if (this.#isDue) return
    this.#isDue = true
    queueMicrotask(() => {
      this.#isDue = false
      this.#dispatch()
    })
  }

  #dispatch(): void {
    while (true) {
      const waiting = [...this.#jobs].filter(wantsStretch)
      const thread = waiting.length > 0 ? this.#freeThread() : undefined
      if (thread === undefined) return
      // Few searches are spread over the threads that have none.
      const idle = this.size - this.#threads.filter(({ batches }) => batches.length > 0).length
      const batch: Job[] = []
      for (let tries = 0; tries < STRETCH && batch.length < waiting.length / Math.max(1, idle); ) {
        tries += expectedTries(waiting[batch.length])
        batch.push(waiting[batch.length])
      }
      thread.batches.push(batch)
      thread.worker.ref()
      thread.worker.postMessage(batch.map((job) => this.#nextStretch(job)))
    }
  }

  #nextStretch(job: Job): Stretch {
    const { state, high, bits } = job.search
    const from = job.next
    job.next += STRETCH
    job.running++
    this.#jobs.delete(job)
    this.#jobs.add(job)
    return { state, high, bits, from, count: STRETCH }
  }

  #freeThread(): Thread | undefined {
    const idlest = this.#threads.toSorted((a, b) => a.batches.length - b.batches.length).at(0)
    if (idlest?.batches.length !== 0 && this.#threads.length < this.size) return this.#startThread()
    return idlest !== undefined && idlest.batches.length < DEPTH ? idlest : undefined
  }

  #startThread(): Thread {
    // The parent's flags may be ones that a worker refuses, such as --input-type.
    const thread: Thread = {
      worker: new Worker(new URL('./seal-worker.js', import.meta.url), { execArgv: [] }),
      batches: [],
    }
    thread.worker.on('message', (lows: (number | undefined)[]) => this.#onAnswers(thread, lows))
    thread.worker.on('error', (error) => {
      this.#threads.splice(this.#threads.indexOf(thread), 1)
      for (const job of thread.batches.flat()) this.#fail(job, error)
      this.#dispatch()
    })
    this.#threads.push(thread)
    return thread
  }

  #onAnswers(thread: Thread, lows: readonly (number | undefined)[]): void {
    for (const [index, job] of (thread.batches.shift() ?? []).entries())
      if (this.#jobs.has(job)) this.#onAnswer(job, lows[index])
    this.#dispatch()
    if (thread.batches.length === 0 && !this.#stopped) thread.worker.unref()
  }

  #onAnswer(job: Job, low: number | undefined): void {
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
}
