// Yamux, the muxer of nwaku and go-waku. It differs from libp2p's own in four ways. It hands on a frame's data as it
// comes, where that one buffers a frame of any length. It returns credit in large steps, and not with a write for each
// frame. It stays within nwaku's window. And it reads a frame's data before its FIN.
import type { AbortOptions, MessageStream, MessageStreamDirection, StreamMuxerFactory } from '@libp2p/interface'
import { AbstractStream, AbstractStreamMuxer, type SendResult } from '@libp2p/utils'
import { MalformedError } from '../../base/errors.js'
import { type ByteList, chunksOf } from '../frames.js'

const PROTOCOL = '/yamux/1.0.0'
const HEADER_SIZE = 12
const Type = { data: 0, windowUpdate: 1, ping: 2, goAway: 3 } as const
const Flag = { syn: 1, ack: 2, fin: 4, reset: 8 } as const

// The specification starts each stream with 262,144 bytes. nwaku starts with fewer, and hangs up on a peer that sends more.
const FIRST_SEND_WINDOW = 256_000
const FIRST_RECEIVE_WINDOW = 262_144
// For a stream that is being read, where it takes no memory. It allows 20 MB/s over a round trip of 100 ms.
const RECEIVE_WINDOW = 4 * 2 ** 20
// With its header, it fills one Noise message.
const MAX_DATA = 65_519 - HEADER_SIZE
const MAX_INBOUND_STREAMS = 1000
// Before libp2p listens for them.
const MAX_EARLY_STREAMS = 64
// Frames without data that wait for a full socket. A peer can ask for any number of them.
const MAX_WAITING_REPLIES = 10_000

interface Header {
  type: number
  flags: number
  streamId: number
  length: number
}

class YamuxStream extends AbstractStream {
  #sendWindow = FIRST_SEND_WINDOW
  /** How much the peer may send before it gets more credit, and how much after it has just had some. */
  #credit = FIRST_RECEIVE_WINDOW
  #receiveWindow = FIRST_RECEIVE_WINDOW
  /** The SYN or ACK that our first frame carries. */
  #firstFlag: number

  constructor(
    private readonly muxer: Yamux,
    readonly streamId: number,
    direction: MessageStreamDirection,
    log: MessageStream['log'],
  ) {
    super({ id: String(streamId), direction, log, maxMessageSize: MAX_DATA, maxReadBufferLength: RECEIVE_WINDOW })
    this.#firstFlag = direction === 'outbound' ? Flag.syn : Flag.ack
  }

  sendData(data: ByteList): SendResult {
    const sentBytes = Math.min(data.byteLength, this.#sendWindow)
    if (sentBytes === 0) return { sentBytes, canSendMore: false }
    const isWhole = sentBytes === data.byteLength
    this.#sendWindow -= sentBytes
    const hasRoom = this.#write(Type.data, 0, sentBytes, isWhole ? data : data.sublist(0, sentBytes))
    return { sentBytes, canSendMore: hasRoom && isWhole }
  }

  sendReset(): void {
    if (this.#firstFlag !== Flag.syn) this.#write(Type.windowUpdate, Flag.reset, 0)
  }

  async sendCloseWrite(): Promise<void> {
    this.#write(Type.windowUpdate, Flag.fin, 0)
  }

  /** Yamux has no frame for this. */
  async sendCloseRead(): Promise<void> {}

  /** A stream that is not read gets no credit, which is all that these two need. */
  sendPause(): void {}
  sendResume(): void {}

  onCredit(bytes: number): void {
    this.#sendWindow += bytes
    // Credit must not get more data past a full socket, whose own drain wakes every stream.
    if (bytes > 0 && this.writableNeedsDrain && !this.muxer.isFull) this.onMuxerDrain()
  }

  onPart(part: Uint8Array): void {
    this.#credit -= part.length
    if (this.#credit < 0) throw new MalformedError('expected yamux data within its window')
    this.onData(part)
  }

  protected override dispatchReadBuffer(): void {
    super.dispatchReadBuffer()
    if (this.#credit > this.#receiveWindow / 2 || this.readBufferLength > 0 || this.status !== 'open') return
    this.#write(Type.windowUpdate, 0, RECEIVE_WINDOW - this.#credit)
    this.#credit = this.#receiveWindow = RECEIVE_WINDOW
  }

  #write(type: number, flag: number, length: number, data?: ByteList): boolean {
    const flags = flag | this.#firstFlag
    this.#firstFlag = 0
    return this.muxer.write({ type, flags, streamId: this.streamId, length }, data)
  }
}

class Yamux extends AbstractStreamMuxer<YamuxStream> {
  readonly #byId = new Map<number, YamuxStream>()
  #nextId: number
  #inboundStreams = 0
  #waitingReplies = 0
  readonly #headerBytes = Buffer.alloc(HEADER_SIZE)
  #headerSize = 0
  /** The data frame that is being read, with the length that is yet to come. */
  #frame: Header | undefined

  constructor(connection: MessageStream) {
    super(connection, { protocol: PROTOCOL, name: 'yamux', maxEarlyStreams: MAX_EARLY_STREAMS })
    this.#nextId = connection.direction === 'outbound' ? 1 : 2
  }

  get isFull(): boolean {
    return this.maConn.writableNeedsDrain
  }

  /** Returns whether the connection has room for more. Each stream waits by itself, so that none starves another. */
  write({ type, flags, streamId, length }: Header, data?: ByteList): boolean {
    if (this.maConn.status !== 'open') return false
    const frame = Buffer.allocUnsafe(HEADER_SIZE + (data?.byteLength ?? 0))
    frame.writeUInt16BE(type, 0)
    frame.writeUInt16BE(flags, 2)
    frame.writeUInt32BE(streamId, 4)
    frame.writeUInt32BE(length, 8)
    let at = HEADER_SIZE
    for (const part of data ?? []) {
      frame.set(part, at)
      at += part.length
    }
    const hasRoom = this.maConn.send(frame)
    if (hasRoom) this.#waitingReplies = 0
    else if (data === undefined && ++this.#waitingReplies > MAX_WAITING_REPLIES)
      this.maConn.abort(new Error('the peer does not read'))
    return hasRoom
  }

  override async close(options?: AbortOptions): Promise<void> {
    if (this.status !== 'open') return
    await super.close(options)
    this.write({ type: Type.goAway, flags: 0, streamId: 0, length: 0 })
  }

  onCreateStream(): YamuxStream {
    this.#nextId += 2
    return this.#add(this.#nextId - 2, 'outbound')
  }

  /** Throws a MalformedError, which ends the connection. */
  onData(data: Uint8Array | ByteList): void {
    for (const chunk of chunksOf(data))
      for (let at = 0; at < chunk.length && this.status !== 'closed'; )
        at = this.#frame === undefined ? this.#readHeader(chunk, at) : this.#readData(this.#frame, chunk, at)
  }

  #readHeader(chunk: Uint8Array, start: number): number {
    const bytes = this.#headerBytes
    let at = start
    while (at < chunk.length && this.#headerSize < HEADER_SIZE) bytes[this.#headerSize++] = chunk[at++]
    if (this.#headerSize < HEADER_SIZE) return at
    this.#headerSize = 0
    // The version, which must be 0, is read with the type.
    const [type, flags] = [bytes.readUInt16BE(0), bytes.readUInt16BE(2)]
    this.#onHeader({ type, flags, streamId: bytes.readUInt32BE(4), length: bytes.readUInt32BE(8) })
    return at
  }

  #readData(frame: Header, chunk: Uint8Array, start: number): number {
    const part = chunk.subarray(start, start + frame.length)
    frame.length -= part.length
    if (frame.length === 0) this.#frame = undefined
    // A stream that we have ended may still get what was on its way.
    this.#byId.get(frame.streamId)?.onPart(part)
    if (frame.length === 0) this.#onFrameEnd(frame)
    return start + part.length
  }

  #onHeader(header: Header): void {
    const { type, flags, streamId, length } = header
    if (type === Type.ping) {
      if (flags & Flag.syn) this.write({ type, flags: Flag.ack, streamId: 0, length })
    } else if (type === Type.goAway) {
      this.onTransportClosed()
      this.maConn.close().catch(() => this.maConn.abort(new Error('the peer has left')))
    } else if (type > Type.goAway || streamId === 0) throw new MalformedError('expected a yamux frame')
    else {
      if (flags & Flag.syn) this.#accept(streamId)
      if (type === Type.windowUpdate) this.#byId.get(streamId)?.onCredit(length)
      if (type === Type.data && length > 0) this.#frame = header
      else this.#onFrameEnd(header)
    }
  }

  #onFrameEnd({ flags, streamId }: Header): void {
    if (flags & Flag.reset) this.#byId.get(streamId)?.onRemoteReset()
    else if (flags & Flag.fin) this.#byId.get(streamId)?.onRemoteCloseWrite()
  }

  #accept(streamId: number): void {
    if (streamId % 2 === this.#nextId % 2)
      throw new MalformedError("expected a yamux stream with one of the peer's ids")
    if (this.#byId.has(streamId)) return
    if (this.#inboundStreams < MAX_INBOUND_STREAMS && this.status === 'open')
      this.onRemoteStream(this.#add(streamId, 'inbound'))
    else this.write({ type: Type.windowUpdate, flags: Flag.reset, streamId, length: 0 })
  }

  #add(streamId: number, direction: MessageStreamDirection): YamuxStream {
    const stream = new YamuxStream(this, streamId, direction, this.log)
    const count = Number(direction === 'inbound')
    this.#byId.set(streamId, stream)
    this.#inboundStreams += count
    const forget = (): void => {
      this.#byId.delete(streamId)
      this.#inboundStreams -= count
    }
    stream.addEventListener('close', forget, { once: true })
    return stream
  }
}

export function yamux(): StreamMuxerFactory {
  return { protocol: PROTOCOL, createStreamMuxer: (connection) => new Yamux(connection) }
}
