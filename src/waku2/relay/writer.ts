import type { Stream } from '@libp2p/interface'
import { type Clock, sleep } from '../../base/clock.js'
import { deferred } from '../../base/deferred.js'
import { TokenBucket } from '../../base/token-bucket.js'
import { prefixed } from '../frames.js'
import { Output } from '../output.js'
import { encodeVarint } from '../protobuf.js'
import { type Control, controlFrames } from './rpc.js'
import type { SizeLimit } from './size-limit.js'

export interface WriterOptions {
  clock: Clock
  limit: SizeLimit
  /** Whether messages in a row may share a frame, which their receiver handles more cheaply. */
  sharesFrames: boolean
  openStream(): Promise<Stream>
  /** Resolves once the peer has answered a ping, and so has been reached by all that was written before. */
  ping(): Promise<void>
  /** What each stream begins with. */
  greeting: Partial<Control>
  onOpen(): void
  /** A stream has ended, and another is being opened. The frames with an `onWithheld` have been forgotten. */
  onLoss(): void
  onTooLarge(size: number): void
  /** No stream can be opened, or none lasts. */
  onFailure(isUnsupported: boolean): void
}

/** Hears why a message is not sent. If `isLasting`, it is of no use to try again. */
export type OnWithheld = (reason: string, isLasting: boolean) => void

type Item =
  | { kind: 'message'; frame: Uint8Array; onWithheld: OnWithheld | undefined }
  | { kind: 'control'; frame: Uint8Array }
  /** Hears when all that was queued before it has left the queue. */
  | { kind: 'mark'; frame?: undefined; onReached(): void }

type Sendable = Exclude<Item, { kind: 'mark' }>

const MAX_UNWRITTEN = 4 * 2 ** 20
// One Noise message, with room for the muxer's header.
const CHUNK = 60 * 1024
// With its share of the frame's other fields.
const BYTES_PER_ID = 40
// A receiver works through a whole frame at a time.
const MESSAGES_PER_FRAME = 10
// nwaku hangs up if 256,000 bytes follow a length that it has refused, so a trial stops here and looks first.
const TRIAL_START = 3 * CHUNK
// For the peer to get to the frame, after its ping has been answered.
const TRIAL_PAUSE = 100
// Streams that end for no known reason.
const LOSSES = { perSecond: 1 / 20, burst: 3 }

/**
 * Writes our frames to one peer's relay stream, and opens another if that ends. Each write costs a muxer frame, an
 * encryption and a system call, so frames that are ready together share one.
 */
export class Writer {
  #queue: Item[] = []
  #queuedBytes = 0
  /** Undefined while a stream is being opened. */
  #output: Output | undefined
  #writtenEarlier = 0
  /** The message on trial. Nothing else is written meanwhile. */
  #trial: Sendable | undefined
  /** The size of the largest control frame on this stream. */
  #largestControl = 0
  #isDue = false
  #hasEnded = false
  readonly #losses: TokenBucket

  constructor(private readonly options: WriterOptions) {
    this.#losses = new TokenBucket(options.clock, LOSSES.perSecond, LOSSES.burst)
    void this.#open()
  }

  /** In bytes, like `written`. */
  get unwritten(): number {
    return this.#queuedBytes + (this.#output?.unwritten ?? 0)
  }

  get written(): number {
    return this.#writtenEarlier + (this.#output?.written ?? 0)
  }

  /** How many ids fit into two frames. A Go peer heeds only ten such frames a second. */
  get maxIds(): number {
    return Math.floor((2 * this.options.limit.safeSize) / BYTES_PER_ID)
  }

  /** `frame` holds one message and nothing else. */
  pushMessage(frame: Uint8Array, onWithheld?: OnWithheld): void {
    if (!this.#push({ kind: 'message', frame, onWithheld })) onWithheld?.('the send buffer is full', false)
  }

  /** False if the peer is too far behind. */
  pushControl(control: Partial<Control>): boolean {
    return controlFrames(control, this.options.limit.safeSize).every((frame) => this.#push({ kind: 'control', frame }))
  }

  /** Resolves when the connection has taken all that was pushed so far, or it has been withheld or lost. */
  async drained(): Promise<void> {
    if (this.#hasEnded) return
    const reached = deferred()
    this.#queue.push({ kind: 'mark', onReached: reached.resolve })
    this.#flush()
    await reached.promise
    await this.#output?.drained()
  }

  /** `byPeer` is whether the peer has hung up. */
  end(byPeer: boolean): void {
    if (byPeer && this.#trial !== undefined) this.options.limit.onConnectionLost(this.#trial.frame.length)
    this.#hasEnded = true
    this.#output?.abort()
    for (const item of this.#queue.splice(0)) if (item.kind === 'mark') item.onReached()
  }

  #push(item: Sendable): boolean {
    if (this.#hasEnded || this.unwritten > MAX_UNWRITTEN) return false
    this.#queue.push(item)
    this.#queuedBytes += item.frame.length
    if (this.#isDue) return true
    this.#isDue = true
    process.nextTick(() => {
      this.#isDue = false
      this.#flush()
    })
    return true
  }

  #flush(): void {
    const output = this.#output
    if (output === undefined || output.hasEnded || this.#trial !== undefined || this.#queue.length === 0) return
    const { limit, sharesFrames, onTooLarge } = this.options
    const [items, chunks] = [this.#queue, new Chunks(output, Math.min(CHUNK, limit.safeSize, limit.taken))]
    this.#queue = []
    for (const [index, item] of items.entries()) {
      if (item.kind === 'mark') {
        item.onReached()
        continue
      }
      const { frame } = item
      this.#queuedBytes -= frame.length
      if (item.kind === 'control') this.#largestControl = Math.max(this.#largestControl, frame.length)
      const verdict = item.kind === 'message' ? limit.judge(frame.length) : 'send'
      if (verdict === 'send') chunks.add(frame, sharesFrames && item.kind === 'message')
      else if (verdict === 'try') {
        chunks.flush()
        this.#queue = items.slice(index + 1).concat(this.#queue)
        this.#try(item, output).catch(() => {})
        return
      } else if (item.kind === 'message') {
        if (verdict === 'later') item.onWithheld?.('too many large messages are being tried on this peer', false)
        else {
          onTooLarge(frame.length)
          item.onWithheld?.(limit.reason, true)
        }
      }
    }
    chunks.flush()
  }

  /** Rejects if the connection ends. */
  async #try(item: Sendable, output: Output): Promise<void> {
    const { clock, ping, limit } = this.options
    const bytes = prefixed(item.frame)
    this.#trial = item
    for (const part of [bytes.subarray(0, TRIAL_START), bytes.subarray(TRIAL_START)]) {
      if (part.length === 0) continue
      output.send(part)
      await output.drained()
      await ping()
      await sleep(clock, TRIAL_PAUSE)
      await ping()
      if (output.hasEnded) return
    }
    limit.onTaken(item.frame.length)
    this.#trial = undefined
    this.#flush()
  }

  async #open(): Promise<void> {
    const { openStream, limit, greeting, onOpen, onFailure } = this.options
    const stream = await openStream().catch((error: unknown) =>
      error instanceof Error ? error : new Error(String(error)),
    )
    if (stream instanceof Error)
      return this.#hasEnded ? undefined : onFailure(stream.name === 'UnsupportedProtocolError')
    if (this.#hasEnded) return stream.abort(new Error('the link has ended'))
    // The new stream shows that the peer had ended only the old one, and was not going away.
    if (this.#trial !== undefined) limit.onRefused(this.#trial.frame.length)
    else if (this.#writtenEarlier > 0) limit.onFailure(this.#largestControl)
    this.#largestControl = 0
    this.#trial = undefined
    this.#output = new Output(stream, () => this.#onStreamEnd())
    for (const frame of controlFrames(greeting, limit.safeSize)) this.#output.send(prefixed(frame))
    this.#flush()
    onOpen()
  }

  #onStreamEnd(): void {
    const { onLoss, onFailure } = this.options
    if (this.#hasEnded) return
    this.#writtenEarlier = this.written
    this.#output = undefined
    if (this.#trial !== undefined) this.#queue.unshift(this.#trial)
    this.#queue = this.#queue.filter((item) => item.kind !== 'message' || item.onWithheld === undefined)
    this.#queuedBytes = this.#queue.reduce((sum, { frame }) => sum + (frame?.length ?? 0), 0)
    if (this.#trial === undefined) this.#losses.take(1)
    onLoss()
    if (this.#losses.delay() > 0) onFailure(false)
    else void this.#open()
  }
}

/** Gathers frames into writes. */
class Chunks {
  #parts: Uint8Array[] = []
  #size = 0
  /** The messages that will share the next frame. */
  #shared: Uint8Array[] = []
  #sharedSize = 0

  constructor(
    private readonly output: Output,
    private readonly maxSharedSize: number,
  ) {}

  add(frame: Uint8Array, mayShare: boolean): void {
    const isFull = this.#shared.length === MESSAGES_PER_FRAME || this.#sharedSize + frame.length > this.maxSharedSize
    if (isFull || !mayShare) this.#closeFrame()
    this.#shared.push(frame)
    this.#sharedSize += frame.length
    if (!mayShare) this.#closeFrame()
    if (this.#size >= CHUNK) this.#write()
  }

  flush(): void {
    this.#closeFrame()
    this.#write()
  }

  #closeFrame(): void {
    if (this.#shared.length === 0) return
    const prefix = encodeVarint(this.#sharedSize)
    this.#parts.push(prefix, ...this.#shared)
    this.#size += prefix.length + this.#sharedSize
    this.#shared = []
    this.#sharedSize = 0
  }

  #write(): void {
    if (this.#size > 0) this.output.send(Buffer.concat(this.#parts, this.#size))
    this.#parts = []
    this.#size = 0
  }
}
