import type { Stream } from '@libp2p/interface'
import { type Deferred, deferred } from '../base/deferred.js'
import { discard } from './frames.js'

/** A long-lived stream on which only we send. It counts how much the connection has taken. */
export class Output {
  #sent = 0
  #hasEnded = false
  /** By the count of written bytes that each waits for, in order. */
  readonly #waiting: { goal: number; done: Deferred<void> }[] = []

  /** `onEnd` hears of any end that is not by `abort`. A peer that closes its side has stopped reading. */
  constructor(
    private readonly stream: Stream,
    private readonly onEnd?: () => void,
  ) {
    discard(stream)
    stream.addEventListener('idle', () => this.#wake())
    // Under steady traffic the stream is never idle. It writes some more just after this event.
    stream.addEventListener('drain', () => this.#waiting.length > 0 && setImmediate(() => this.#wake()))
    for (const event of ['remoteCloseWrite', 'close'] as const) stream.addEventListener(event, () => this.#end())
    if (stream.remoteWriteStatus !== 'writable') queueMicrotask(() => this.#end())
  }

  get hasEnded(): boolean {
    return this.#hasEnded
  }

  /** In bytes, like `written`. */
  get unwritten(): number {
    return this.stream.writeBufferLength
  }

  get written(): number {
    return this.#sent - this.unwritten
  }

  /** After the end, it does nothing. */
  send(bytes: Uint8Array): void {
    if (this.#hasEnded) return
    this.#sent += bytes.length
    try {
      this.stream.send(bytes)
    } catch {
      this.#end()
    }
  }

  /** Resolves when the connection has taken all that was sent so far, or the stream has ended. */
  drained(): Promise<void> {
    if (this.#hasEnded || this.unwritten === 0) return Promise.resolve()
    const done = deferred()
    this.#waiting.push({ goal: this.#sent, done })
    return done.promise
  }

  abort(): void {
    this.#hasEnded = true
    for (const { done } of this.#waiting.splice(0)) done.resolve()
    // Not within one of the stream's own events.
    queueMicrotask(() => this.stream.abort(new Error('the stream has ended')))
  }

  #wake(): void {
    while (this.#waiting.length > 0 && this.#waiting[0].goal <= this.written) this.#waiting.shift()?.done.resolve()
  }

  #end(): void {
    if (this.#hasEnded) return
    this.abort()
    if (this.onEnd !== undefined) queueMicrotask(this.onEnd)
  }
}
