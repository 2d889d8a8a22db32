import type { Connection } from '@libp2p/interface'
import { type Clock, every } from '../base/clock.js'
import { Coalescer } from '../base/coalescer.js'
import { type Deferred, deferred } from '../base/deferred.js'
import { exchangePing } from './ping.js'

export interface PingerOptions {
  clock: Clock
  interval: number
  connection: Connection
  /** Both are totals. */
  framesReceived(): number
  bytesWritten(): number
  onDead(): void
}

// In intervals. A Pong queues behind all that a slow link has yet to carry.
const LONGEST_WAIT = 6
// In bytes a millisecond, which is 128 kbit/s.
const SLOWEST_LINK = 16

/** Pings one v2 peer, to find it dead and to learn what it has read. A link that is only busy gets more time. */
export class Pinger {
  // Peers allow one or two ping streams at a time.
  readonly #pings = new Coalescer(() => this.#pingForAll())
  readonly #ending = new AbortController()
  #bytesKnownRead = 0
  #next: Deferred<void> | undefined

  constructor(private readonly options: PingerOptions) {}

  /** Resolves once the peer has answered a ping sent after this call. */
  ping(): Promise<void> {
    return this.#pings.request()
  }

  /** The same, but it waits until somebody else has a ping sent. */
  next(): Promise<void> {
    if (this.#ending.signal.aborted) return this.ping()
    this.#next ??= deferred()
    return this.#next.promise
  }

  stop(): void {
    this.#ending.abort()
    if (this.#next !== undefined) void this.ping()
  }

  #pingForAll(): Promise<void> {
    const [next, ping] = [this.#next, this.#ping()]
    this.#next = undefined
    if (next !== undefined) ping.then(next.resolve, next.reject)
    return ping
  }

  async #ping(): Promise<void> {
    const { clock, connection, interval, framesReceived, bytesWritten, onDead } = this.options
    const { signal } = this.#ending
    signal.throwIfAborted()
    const written = bytesWritten()
    let [frames, waited] = [framesReceived(), 0]
    const stopWatching = every(clock, interval, () => {
      const carryingTime = (bytesWritten() - this.#bytesKnownRead) / SLOWEST_LINK
      const isBusy = ++waited * interval < carryingTime || framesReceived() > frames
      if (!isBusy || waited >= LONGEST_WAIT) onDead()
      frames = framesReceived()
    })
    const over = deferred()
    const end = (): void => over.resolve()
    signal.addEventListener('abort', end)
    // A peer that refuses the protocol, or resets the stream, has answered all the same.
    exchangePing(connection).then(end, end)
    await over.promise
    signal.removeEventListener('abort', end)
    stopWatching()
    if (signal.aborted || connection.status !== 'open') throw new Error('the connection has ended')
    this.#bytesKnownRead = written
  }
}
