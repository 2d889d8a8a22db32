import type { GossipSub } from '@chainsafe/libp2p-gossipsub'
import { EMPTY } from '../../base/bytes.js'
import { isRecord } from '../../base/files.js'
import { encodeVarint } from '../protobuf.js'
import { splitRpc } from './frames.js'

export type OutboundStream = NonNullable<ReturnType<GossipSub['streamsOutbound']['get']>>

const LIMIT = 4 * 2 ** 20
// One Noise message, with room for the muxer's header.
const CHUNK = 60 * 1024
const LOOK_AGAIN = 100
// A receiver works through a whole frame at a time.
const MESSAGES_PER_FRAME = 10

interface Pushable {
  readableLength: number
  push(chunk: Uint8Array): unknown
  onEmpty(options: { signal: AbortSignal }): Promise<void>
}

function isPushable(value: unknown): value is Pushable {
  return isRecord(value) && typeof value.push === 'function' && typeof value.onEmpty === 'function'
}

/**
 * Takes over the sending on one of gossipsub's streams. The first frames of a turn of the event loop go out at once,
 * and the rest in one write, since each write costs a muxer frame, an encryption and a system call.
 */
export class SendBuffer {
  readonly #out: Pushable
  #parts: Uint8Array[] = []
  #size = 0
  #flushed = 0
  #isDue = false
  /** The last frame, while more messages may join it: the place of its prefix in `#parts`, and its size. */
  #open: { at: number; size: number } | undefined

  constructor(
    stream: OutboundStream,
    private readonly maxFrameSize: number,
  ) {
    // Gossipsub has no public way to its buffer. Its version is pinned, and the tests fail if this changes.
    const out: unknown = Reflect.get(stream, 'pushable')
    if (!isPushable(out)) throw new Error('gossipsub hides its send buffer')
    this.#out = out
    stream.push = (frame) => this.push(frame)
    stream.pushPrefixed = (prefixed) => this.#add([...prefixed])
  }

  get unwritten(): number {
    return this.#out.readableLength
  }

  /** In all, counting the chunk that is being written. */
  get written(): number {
    return this.#flushed - this.unwritten
  }

  /** Throws if the buffer is full. */
  push(frame: Uint8Array): void {
    for (const part of splitRpc(frame, this.maxFrameSize)) this.#add([encodeVarint(part.length), part])
  }

  /** Messages in a row share a frame, which their receiver handles more cheaply. In protobuf, that is just joining them. */
  pushMessage(frame: Uint8Array): void {
    const open = this.#open
    const fits = open !== undefined && open.size + frame.length + 4 <= Math.min(CHUNK, this.maxFrameSize)
    if (!fits || this.#parts.length - open.at > MESSAGES_PER_FRAME) this.#closeFrame()
    this.#begin()
    this.#open ??= { at: this.#parts.push(EMPTY) - 1, size: 0 }
    this.#open.size += frame.length
    this.#append([frame])
  }

  /** Resolves when everything so far has been written, or the stream has ended. */
  async drained(): Promise<void> {
    this.#flush()
    const goal = this.#flushed
    // A chunk has been written by the time that the next is taken.
    this.#out.push(new Uint8Array())
    // Under steady traffic the buffer is never empty.
    while (this.written <= goal) if (await this.#emptiesSoon()) return
  }

  #emptiesSoon(): Promise<boolean> {
    return this.#out.onEmpty({ signal: AbortSignal.timeout(LOOK_AGAIN) }).then(
      () => true,
      () => false,
    )
  }

  #add(parts: Uint8Array[]): void {
    this.#closeFrame()
    this.#begin()
    this.#append(parts)
  }

  #begin(): void {
    if (this.#out.readableLength > LIMIT) throw new Error('the send buffer is full')
    if (this.#isDue) return
    this.#isDue = true
    process.nextTick(() => this.#flush())
    setImmediate(() => {
      this.#isDue = false
      this.#flush()
    })
  }

  #closeFrame(): void {
    if (this.#open === undefined) return
    const prefix = encodeVarint(this.#open.size)
    this.#parts[this.#open.at] = prefix
    this.#size += prefix.length
    this.#open = undefined
  }

  #append(parts: Uint8Array[]): void {
    for (const part of parts) {
      this.#parts.push(part)
      this.#size += part.length
    }
    if (this.#size >= CHUNK) this.#flush()
  }

  #flush(): void {
    if (this.#parts.length === 0) return
    this.#closeFrame()
    this.#out.push(Buffer.concat(this.#parts, this.#size))
    this.#flushed += this.#size
    this.#parts = []
    this.#size = 0
  }
}
