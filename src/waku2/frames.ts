// Every protocol of Waku v2 sends frames: a varint, and that many bytes.
import type { MessageStream, Stream, StreamCloseEvent, StreamMessageEvent } from '@libp2p/interface'
import { asBuffer, EMPTY } from '../base/bytes.js'
import { MalformedError } from '../base/errors.js'
import { encodeVarint } from './protobuf.js'
import type { Account } from './read-budget.js'

/** libp2p's list of buffers. */
export type ByteList = Exclude<Parameters<MessageStream['send']>[0], Uint8Array>

/** Of a frame that is too large, `bytes` is only the start. */
export interface Frame {
  bytes: Buffer
  isTooLarge: boolean
}

export interface Reading {
  maxSize: number
  /** The peer's share of the read budget. The open stream and any unfinished frame are counted against it. */
  account?: Account
}

/** Of a frame that is too large, this much is kept. */
export const KEPT_START = 256
// A frame that is over the limit by more than this is not even read to its end.
const MAX_SKIPPED = 4 * 2 ** 20
const LONGEST_PREFIX = 5
// About what libp2p's objects for a stream take.
const STREAM_COST = 8 * 1024

/** libp2p hands over either one buffer or a list of them. */
export function chunksOf(data: Uint8Array | ByteList): Iterable<Uint8Array> {
  return data instanceof Uint8Array ? [data] : data
}

export function prefixed(bytes: Uint8Array): Buffer {
  return Buffer.concat([encodeVarint(bytes.length), bytes])
}

/** Cuts chunks into frames. It copies a frame that spans chunks, since a view would keep each whole chunk alive. */
export class FrameCutter {
  #length = 0
  #prefixSize = 0
  /** How much of the frame is yet to come. Undefined while its prefix is being read. */
  #missing: number | undefined
  #kept = EMPTY

  constructor(
    private readonly maxSize: number,
    private readonly onFrame: (frame: Frame) => void,
  ) {}

  get heldBytes(): number {
    return this.#kept.length
  }

  get isWithinFrame(): boolean {
    return this.#prefixSize > 0
  }

  /** Throws a MalformedError. */
  push(chunk: Buffer): void {
    for (let at = 0; at < chunk.length; ) {
      if (this.#missing === undefined) this.#readPrefix(chunk[at++])
      if (this.#missing === undefined) continue
      const part = chunk.subarray(at, at + this.#missing)
      const isTooLarge = this.#length > this.maxSize
      const wanted = isTooLarge ? Math.min(KEPT_START, this.#length) : this.#length
      if (part.length === this.#length) this.#kept = part
      else this.#keep(part, this.#length - this.#missing, wanted)
      at += part.length
      this.#missing -= part.length
      if (this.#missing > 0) continue
      const bytes = isTooLarge ? this.#kept.subarray(0, wanted) : this.#kept
      this.#kept = EMPTY
      this.#missing = undefined
      this.#length = this.#prefixSize = 0
      this.onFrame({ bytes, isTooLarge })
    }
  }

  #readPrefix(byte: number): void {
    this.#length += (byte & 0x7f) * 128 ** this.#prefixSize++
    if (this.#length > this.maxSize + MAX_SKIPPED || this.#prefixSize > LONGEST_PREFIX)
      throw new MalformedError(`expected a message of at most ${this.maxSize} bytes`)
    if (byte < 0x80) this.#missing = this.#length
  }

  /** The buffer grows with what has come, so that a peer gains nothing by naming a large length. */
  #keep(part: Buffer, offset: number, wanted: number): void {
    const end = Math.min(offset + part.length, wanted)
    if (end > this.#kept.length) {
      const larger = Buffer.allocUnsafe(Math.min(wanted, 2 * end))
      this.#kept.copy(larger, 0, 0, offset)
      this.#kept = larger
    }
    if (offset < wanted) part.copy(this.#kept, offset)
  }
}

/**
 * Resolves when the peer has closed its end of the stream, or `onFrame` has returned `stop`. What comes after that is
 * thrown away. On any error, `onFrame`'s too, it aborts the stream and rejects.
 */
export function readFrames(
  stream: Stream,
  { maxSize, account }: Reading,
  onFrame: (frame: Frame) => unknown,
): Promise<void> {
  return new Promise((resolve, reject) => {
    let [isOver, held] = [false, 0]
    const cutter = new FrameCutter(maxSize, (frame) => {
      if (!isOver && onFrame(frame) === 'stop') finish()
    })
    function finish(error?: unknown): void {
      if (isOver) return
      isOver = true
      account?.hold(stream, 0)
      stream.removeEventListener('message', onMessage)
      stream.removeEventListener('end', onEnd)
      stream.removeEventListener('close', onClose)
      if (error === undefined) {
        discard(stream)
        resolve()
      } else {
        stream.abort(error instanceof Error ? error : new Error(String(error)))
        reject(error)
      }
    }
    function updateAccount(): void {
      if (isOver || held === STREAM_COST + cutter.heldBytes) return
      held = STREAM_COST + cutter.heldBytes
      account?.hold(stream, held)
    }
    function onMessage({ data }: StreamMessageEvent): void {
      try {
        for (const chunk of chunksOf(data)) cutter.push(asBuffer(chunk))
        updateAccount()
      } catch (error) {
        finish(error)
      }
    }
    function onEnd(): void {
      // A stream that fails has this event first, and tells its error just after.
      queueMicrotask(() =>
        finish(
          cutter.isWithinFrame
            ? new MalformedError('expected a whole message before the end of the stream')
            : undefined,
        ),
      )
    }
    function onClose({ error }: StreamCloseEvent): void {
      if (error !== undefined) finish(error)
    }
    stream.addEventListener('message', onMessage)
    stream.addEventListener('end', onEnd)
    stream.addEventListener('close', onClose)
    if (stream.readableEnded) onEnd()
    updateAccount()
  })
}

/** For a stream whose peer has nothing more to say. libp2p would keep what nobody listens to. */
export function discard(stream: Stream): void {
  stream.addEventListener('message', () => {})
}
