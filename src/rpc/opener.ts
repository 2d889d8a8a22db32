import { Worker } from 'node:worker_threads'
import { asBuffer } from '../base/bytes.js'
import { type Deferred, deferred } from '../base/deferred.js'
import type { OpenedPayload } from '../envelope/payload.js'

/** Tries envelopes against private keys, in order, on a thread of its own: each try takes milliseconds. */
export class Opener {
  /** The caller bounds how many are asked at once. */
  readonly #waiting: Deferred<OpenedPayload | undefined>[] = []
  #worker: Worker | undefined
  #stopped = false

  /** Undefined if the key does not fit, or what it opens is broken. Rejects if the thread has ended. */
  async open(data: Uint8Array, privateKey: Uint8Array): Promise<OpenedPayload | undefined> {
    if (this.#stopped) return undefined
    const result = deferred<OpenedPayload | undefined>()
    this.#waiting.push(result)
    this.#worker ??= this.#start()
    // Copies, since a view would take all the memory behind it along.
    this.#worker.postMessage({ data: new Uint8Array(data), privateKey: new Uint8Array(privateKey) })
    const opened = await result.promise
    if (opened === undefined) return undefined
    const { payload, padding, signer } = opened
    return { payload: asBuffer(payload), padding: asBuffer(padding), signer: signer && asBuffer(signer) }
  }

  async stop(): Promise<void> {
    this.#stopped = true
    await this.#worker?.terminate()
  }

  #start(): Worker {
    // The parent's flags may be ones that a worker refuses, such as --input-type.
    const worker = new Worker(new URL('./open-worker.js', import.meta.url), { execArgv: [] })
    let failure = new Error('the thread that opens envelopes has stopped')
    worker.on('message', (opened: OpenedPayload | undefined) => this.#waiting.shift()?.resolve(opened))
    worker.on('error', (error) => {
      failure = error
    })
    worker.on('exit', () => {
      for (const result of this.#waiting.splice(0)) result.reject(failure)
      this.#worker = undefined
    })
    return worker
  }
}
