import type { Stream } from '@libp2p/interface'
import { type Clock, sleep, within } from '../../base/clock.js'
import { deferred } from '../../base/deferred.js'
import { messageOf } from '../../base/errors.js'
import { TokenBucket } from '../../base/token-bucket.js'
import { discard } from '../frames.js'
import type { Link } from '../link.js'
import { Output } from '../output.js'
import { PUSH_PROTOCOL } from './wire.js'

export interface Push {
  /** With its length prefix. */
  frame: Uint8Array
  /** Hears whether the subscriber has read it. */
  onRead?(hasRead: boolean): void
  /** Whether it is asked straight away. A ping costs many times what a push does, so the others wait for the next. */
  isUrgent?: boolean
}

const MAX_QUEUED_BYTES = 4 * 2 ** 20
const PUSH_OVERHEAD = 100
const PUSH_TIME = 20_000
// This much may be written before the subscriber has to show that it has read it.
const WINDOW = 256 * 1024
// go-waku resets the pushes beyond 15 a second, after the first 20.
const GO_RATE = { perSecond: 14, burst: 15 }
const TRIES = 3
const RETRY_PAUSE = 250
const LINGER_TIME = 100

function tell(pushes: readonly Push[], hasRead: boolean): void {
  for (const { onRead } of pushes) onRead?.(hasRead)
}

/** Gets pushes to one subscriber, in order and at its own pace. */
export class Pusher {
  #queue: Push[] = []
  #queuedBytes = 0
  #unread = 0
  #isRunning = false
  #isOver = false
  #stream: Stream | undefined
  #shared: Output | undefined
  readonly #rate: TokenBucket | undefined

  constructor(
    private readonly link: Link,
    private readonly clock: Clock,
    private readonly onFailure: (reason: string) => void,
  ) {
    this.#rate = link.software === 'go-waku' ? new TokenBucket(clock, GO_RATE.perSecond, GO_RATE.burst) : undefined
  }

  /** False if the subscriber is too far behind. */
  push(push: Push): boolean {
    if (this.#isOver || this.#queuedBytes >= MAX_QUEUED_BYTES) return false
    this.#queue.push(push)
    this.#queuedBytes += push.frame.length + PUSH_OVERHEAD
    if (!this.#isRunning) void this.#run()
    return true
  }

  stop(): void {
    this.#isOver = true
    this.#stream?.abort(new Error('the subscription has ended'))
    tell(this.#queue.splice(0), false)
  }

  /** js-waku never closes a push stream, and takes only 100. go-waku reads one push from each. */
  get #sharesStream(): boolean {
    const { software, client } = this.link
    return software === 'nwaku' || software === 'waku-bridge' || client.startsWith('js-waku')
  }

  async #run(): Promise<void> {
    this.#isRunning = true
    // Pushes that come in one go share a write.
    await undefined
    while (this.#queue.length > 0) {
      const pushes = this.#take(this.#sharesStream ? WINDOW : 1)
      try {
        await (this.#sharesStream ? this.#sendShared(pushes) : this.#sendAlone(pushes[0]))
      } catch (error) {
        tell(pushes, false)
        if (!this.#isOver) this.onFailure(messageOf(error))
      }
    }
    this.#isRunning = false
  }

  #take(bytes: number): Push[] {
    let [count, size] = [0, 0]
    while (count < this.#queue.length && size < bytes) size += this.#queue[count++].frame.length
    this.#queuedBytes -= size + count * PUSH_OVERHEAD
    return this.#queue.splice(0, count)
  }

  #inTime<T>(work: Promise<T>): Promise<T> {
    return within(this.clock, PUSH_TIME, work, () => {
      throw new Error(`it has not taken a push in ${PUSH_TIME / 1000} s`)
    })
  }

  async #open(): Promise<Stream> {
    this.#stream = await this.link.connection.newStream(PUSH_PROTOCOL, { signal: AbortSignal.timeout(PUSH_TIME) })
    if (this.#isOver) this.stop()
    return this.#stream
  }

  async #sendShared(pushes: Push[]): Promise<void> {
    if (this.#shared === undefined || this.#shared.hasEnded) this.#shared = new Output(await this.#open())
    const shared = this.#shared
    const bytes = pushes.length === 1 ? pushes[0].frame : Buffer.concat(pushes.map(({ frame }) => frame))
    shared.send(bytes)
    this.#unread += bytes.length
    if (this.#unread >= WINDOW || pushes.some(({ isUrgent }) => isUrgent)) {
      await this.#inTime(shared.drained().then(() => this.link.ping()))
      if (shared.hasEnded) throw new Error('it has reset its stream of pushes')
      this.#unread = 0
      tell(pushes, true)
    } else if (pushes.some(({ onRead }) => onRead !== undefined)) {
      void shared
        .drained()
        .then(() => this.link.nextPing())
        .then(
          () => tell(pushes, !shared.hasEnded),
          () => tell(pushes, false),
        )
    }
  }

  async #sendAlone(push: Push): Promise<void> {
    for (let tries = 1; ; tries++) {
      this.#rate?.take(1)
      const delay = this.#rate?.delay() ?? 0
      if (delay > 0) await sleep(this.clock, delay)
      try {
        await this.#inTime(this.#sendOnNewStream(push.frame))
        return tell([push], true)
      } catch (error) {
        if (tries === TRIES || this.#isOver || this.#stream?.status !== 'reset') throw error
        await sleep(this.clock, RETRY_PAUSE)
      }
    }
  }

  /** The subscriber closes the stream once it has the push, or resets it, or leaves it open. */
  async #sendOnNewStream(frame: Uint8Array): Promise<void> {
    const stream = await this.#open()
    const closed = deferred<boolean>()
    discard(stream)
    stream.addEventListener('close', ({ error }) => {
      if (error === undefined && this.link.isOpen) closed.resolve(true)
      else closed.reject(error ?? new Error('the connection has ended'))
    })
    closed.promise.catch(() => {})
    stream.send(frame)
    await stream.close()
    if (await within(this.clock, LINGER_TIME, closed.promise, () => false)) return
    await this.link.ping()
    if (stream.status === 'reset') throw new Error('it has reset a push')
    stream.abort(new Error('the push has been read'))
  }
}
