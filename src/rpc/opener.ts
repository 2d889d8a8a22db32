import { Worker } from 'node:worker_threads'
import { asBuffer } from '../base/bytes.js'
import { type Deferred, deferred } from '../base/deferred.js'
import { mayBeEcies } from '../crypto/ecies.js'
import type { OpenedPayload } from '../envelope/payload.js'

const MAX_WAITING = 10_000
const MAX_WAITING_BYTES = 32 * 2 ** 20

/** Tries envelopes against private keys, in order, on a thread of its own: each try takes milliseconds. */
export class Opener {
  readonly #waiting = new Set<{ size: number; result: Deferred<OpenedPayload | undefined> }>()
  #waitingBytes = 0
  #worker: Worker | undefined

  get isFull(): boolean {
    return this.#waiting.size >= MAX_WAITING || this.#waitingBytes >= MAX_WAITING_BYTES
  }

  /** Undefined if the key does not fit, or what it opens is broken. Rejects if the thread has ended. */
  open(data: Uint8Array, privateKey: Uint8Array): Promise<OpenedPayload | undefined> | undefined {
    return mayBeEcies(data) ? this.#ask(data, privateKey) : undefined
  }

  async #ask(data: Uint8Array, privateKey: Uint8Array): Promise<OpenedPayload | undefined> {
    const job = { size: data.length, result: deferred<OpenedPayload | undefined>() }
    this.#waiting.add(job)
    this.#waitingBytes += job.size
    this.#worker ??= this.#start()
    // Copies, since a view would take all the memory behind it along.
    this.#worker.postMessage({ data: new Uint8Array(data), privateKey: new Uint8Array(privateKey) })
    const opened = await job.result.promise
    if (opened === undefined) return undefined
    const { payload, padding, signer } = opened
    return { payload: asBuffer(payload), padding: asBuffer(padding), signer: signer && asBuffer(signer) }
  }

  async stop(): Promise<void> {
    await this.#worker?.terminate()
  }

  #start(): Worker {
    // The parent's flags may be ones that a worker refuses, such as --input-type.
    const worker = new Worker(new URL('./open-worker.js', import.meta.url), { execArgv: [] })
    let failure = new Error('the thread that opens envelopes has stopped')
    worker.on('message', (opened: OpenedPayload | undefined) => {
      const [job] = this.#waiting
      this.#waiting.delete(job)
      this.#waitingBytes -= job.size
      job.result.resolve(opened)
    })
    worker.on('error', (error) => {
      failure = error
    })
    worker.on('exit', () => {
      for (const { result } of this.#waiting) result.reject(failure)
      this.#waiting.clear()
      this.#waitingBytes = 0
      this.#worker = undefined
    })
    return worker
  }
}
