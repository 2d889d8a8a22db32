import type { Socket } from 'node:net'
import type { NodeId } from '../address/enode.js'
import type { Clock } from '../base/clock.js'
import { deferred } from '../base/deferred.js'
import { causeOf, MalformedError } from '../base/errors.js'
import { spend } from '../base/garbage.js'
import { plainAddress } from '../base/net.js'
import { beginTurn } from '../base/turn.js'
import { decompress, PacketBody, worstCompressedSize } from './compression.js'
import { FrameOutput } from './frame-output.js'
import { type Frame, FrameReader, TooLargeError } from './frames.js'
import type { Secrets } from './handshake.js'
import type { InboundBudget } from './inbound-budget.js'
import { Liveness } from './liveness.js'
import {
  type DisconnectReason,
  decodeDisconnect,
  decodeHello,
  encodeDisconnect,
  encodeHello,
  FIRST_CAPABILITY_CODE,
  type Hello,
  P2P_VERSION,
  P2pCode,
} from './p2p.js'

export interface ConnectionOptions {
  hello: Hello
  clock: Clock
  pingInterval: number
  maxPacketSize: number
  /** The limit until `establish` is called. */
  maxEarlyPacketSize: number
  budget?: InboundBudget
}

export interface PacketHandler {
  /** `rlp` is the handler's to keep. A MalformedError ends the connection as the peer's fault. */
  onPacket(code: number, rlp: Buffer): void
  onDrain(): void
}

/** Why we ended a connection against the peer's will. */
export type Fault =
  'malformed' | 'packet-too-large' | 'inbound-buffer-full' | 'no-pong' | 'handshake-timeout' | 'internal-error'

export interface Ending {
  by: 'us' | 'peer' | 'network'
  reason: string
  detail?: string
  fault?: Fault
}

/** What a connection has read without giving way to others. */
interface Turn {
  frames: number
  bytes: number
  isOver(): boolean
}

const EMPTY_LIST = new PacketBody(Buffer.from([0xc0]))
const GOODBYE_TIME = 1000
const CONGESTED_AT = 64 * 1024
const MAX_OWED_PONGS = 1024
// Reading gives way to other connections after this many frames, or this many bytes out of snappy.
const TURN_FRAMES = 256
const TURN_BYTES = 1024 * 1024

/** One encrypted connection: Hello, snappy, Ping and Disconnect. It has no peer policy. */
export class Connection {
  readonly remoteId: NodeId
  readonly address: string
  readonly port: number
  readonly #reader: FrameReader
  readonly #output: FrameOutput
  readonly #liveness: Liveness
  readonly #greeted = deferred<Hello | undefined>()
  readonly #established = deferred<boolean>()
  readonly #ended = deferred<Ending>()
  #hello: Hello | undefined
  #handler: PacketHandler | undefined
  #maxSize: number
  #snappy = false
  #pauses = 0
  #reading = false
  #turn: Turn | undefined
  #owedPongs = 0
  #lastPacketSize = 0
  #open = true

  constructor(
    private readonly socket: Socket,
    secrets: Secrets,
    readonly inbound: boolean,
    private readonly options: ConnectionOptions,
  ) {
    this.remoteId = secrets.remoteId
    this.address = plainAddress(socket.remoteAddress)
    this.port = socket.remotePort ?? 0
    this.#reader = new FrameReader(secrets)
    this.#output = new FrameOutput(socket, secrets)
    this.#maxSize = options.maxEarlyPacketSize
    this.#liveness = new Liveness(options.clock, options.pingInterval, {
      sendPing: () => this.send(P2pCode.ping, EMPTY_LIST),
      isPaused: () => this.#pauses > 0,
      onDead: () => this.disconnect('read timeout', 'it does not answer pings', 'no-pong'),
    })
    socket.on('data', (chunk: Buffer) => this.#onData(chunk))
    socket.on('drain', () => this.#onDrain())
    socket.on('close', () => this.#onSocketClosed())
    if (socket.destroyed) this.#onSocketClosed()
    this.send(P2pCode.hello, encodeHello(options.hello))
  }

  /** The peer's Hello, or undefined if the connection ends first. Nothing after it is read until `start`. */
  get greeted(): Promise<Hello | undefined> {
    return this.#greeted.promise
  }

  /** Whether `establish` was called before the end. */
  get established(): Promise<boolean> {
    return this.#established.promise
  }

  get ended(): Promise<Ending> {
    return this.#ended.promise
  }

  get isOpen(): boolean {
    return this.#open
  }

  /** While this holds, send nothing more than needed, and wait for `onDrain`. */
  get congested(): boolean {
    return this.socket.writableNeedDrain && this.socket.writableLength >= CONGESTED_AT
  }

  start(handler: PacketHandler): void {
    this.#handler = handler
    this.resume()
  }

  /** Marks the end of the subprotocol's own handshake, and lifts the early size limit. */
  establish(): void {
    this.#maxSize = this.options.maxPacketSize
    this.#established.resolve(true)
  }

  send(code: number, packet: PacketBody | Buffer): void {
    if (!this.#open || !this.socket.writable) return
    const body = packet instanceof PacketBody ? packet : new PacketBody(packet)
    const bytes = this.#snappy ? body.compressed : body.rlp
    spend(bytes.length)
    this.#output.send(code, bytes)
  }

  /** True once the peer has read everything sent so far; false if the connection ends first. */
  ping(): Promise<boolean> {
    return this.#liveness.ping()
  }

  /** Stops reading, so that TCP holds the peer back. Each call needs one `resume`. */
  pause(): void {
    this.#pauses++
    this.socket.pause()
  }

  resume(): void {
    if (--this.#pauses > 0) return
    this.socket.resume()
    this.#read()
  }

  disconnect(reason: DisconnectReason, detail?: string, fault?: Fault): void {
    this.send(P2pCode.disconnect, encodeDisconnect(reason))
    this.#end({ by: 'us', reason, detail, fault })
  }

  /** Runs work on the peer's input. Whatever it throws costs this connection alone. */
  guard(work: () => void): void {
    try {
      work()
    } catch (error) {
      if (error instanceof TooLargeError) this.disconnect('breach of protocol', error.message, 'packet-too-large')
      else if (error instanceof MalformedError) this.disconnect('breach of protocol', error.message, 'malformed')
      else this.disconnect('subprotocol error', error instanceof Error ? error.stack : String(error), 'internal-error')
    }
  }

  #onData(chunk: Buffer): void {
    if (!this.#open) return
    this.#liveness.onSignOfLife()
    spend(chunk.length)
    this.#reader.push(chunk)
    this.#read()
  }

  #read(): void {
    if (this.#reading) return
    this.#reading = true
    this.guard(() => {
      const turn = this.#turn ?? this.#beginTurn()
      for (; this.#open && this.#pauses === 0; turn.frames++) {
        if (turn.frames >= TURN_FRAMES || turn.bytes >= TURN_BYTES || (turn.frames > 0 && turn.isOver())) {
          this.pause()
          setImmediate(() => this.resume())
          return
        }
        const frame = this.#reader.next(worstCompressedSize(this.#maxSize))
        if (frame === undefined) return
        this.#lastPacketSize = this.#onFrame(frame)
        turn.bytes += this.#lastPacketSize
      }
    })
    this.#reading = false
    // A handler that has paused us may still be working through its packet.
    const inHand = this.#pauses > 0 ? this.#lastPacketSize : 0
    if (this.#open) this.options.budget?.hold(this, this.#reader.buffered + inHand)
    if (this.socket.destroyed) this.#onSocketClosed()
  }

  /** It lasts for a round of the event loop, in which Node hands over up to 32 chunks of one socket. */
  #beginTurn(): Turn {
    this.#turn = { frames: 0, bytes: 0, isOver: beginTurn() }
    setImmediate(() => {
      this.#turn = undefined
    })
    return this.#turn
  }

  /** Returns the packet's size. */
  #onFrame({ code, body }: Frame): number {
    if (code === P2pCode.disconnect) this.#end({ by: 'peer', reason: decodeDisconnect(body) })
    else if (this.#hello === undefined) this.#onHello(code, body)
    else if (code === P2pCode.ping) this.#onPing()
    else if (code === P2pCode.pong) this.#liveness.onPong()
    else if (code >= FIRST_CAPABILITY_CODE) {
      const rlp = this.#snappy ? decompress(body, this.#maxSize) : body
      if (rlp.length > this.#maxSize) throw new TooLargeError(rlp.length, this.#maxSize)
      this.#handler?.onPacket(code, rlp)
      return rlp.length
    }
    return body.length
  }

  #onHello(code: number, body: Buffer): void {
    if (code !== P2pCode.hello) throw new MalformedError(`expected Hello first, not packet ${code}`)
    this.#hello = decodeHello(body)
    this.#snappy = Math.min(this.#hello.version, this.options.hello.version) >= P2P_VERSION
    if (this.#hello.id !== this.remoteId) {
      this.disconnect('unexpected identity', 'its Hello names another node id than its handshake')
      return
    }
    this.pause()
    this.#greeted.resolve(this.#hello)
  }

  #onPing(): void {
    if (!this.congested) this.send(P2pCode.pong, EMPTY_LIST)
    else if (++this.#owedPongs > MAX_OWED_PONGS)
      throw new MalformedError('expected a peer that pings to read its Pongs')
  }

  #onDrain(): void {
    this.#liveness.onSignOfLife()
    for (; this.#owedPongs > 0; this.#owedPongs--) this.send(P2pCode.pong, EMPTY_LIST)
    this.#handler?.onDrain()
  }

  #onSocketClosed(): void {
    // What arrived before the close is still to be read; `#read` comes back here.
    if (this.#pauses > 0) return
    this.#end({ by: 'network', reason: this.socket.errored ? causeOf(this.socket.errored) : 'connection closed' })
  }

  #end(ending: Ending): void {
    if (!this.#open) return
    this.#open = false
    this.#liveness.stop()
    this.#reader.discard()
    this.options.budget?.hold(this, 0)
    this.#greeted.resolve(undefined)
    this.#established.resolve(false)
    this.#ended.resolve(ending)
    if (this.socket.destroyed) return
    this.#output.flush()
    // Closing with unread input would send a reset, which can overtake our Disconnect.
    this.socket.resume().end()
    this.socket.once(
      'close',
      this.options.clock.after(GOODBYE_TIME, () => this.socket.destroy()),
    )
  }
}
