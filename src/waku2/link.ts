import type { Connection, Stream } from '@libp2p/interface'
import { type Cancel, type Clock, every, stopwatch } from '../base/clock.js'
import { type Deferred, deferred } from '../base/deferred.js'
import { isOurClient } from '../base/version.js'
import type { Metadata } from './metadata/index.js'
import { NoteWriter } from './notes.js'
import { Pinger } from './pinger.js'
import type { WakuRelay } from './relay/gossip.js'
import { type Answer, Outlet } from './relay/outlet.js'
import { RELAY_PROTOCOL } from './relay/protocol.js'
import type { SendBuffer } from './relay/send-buffer.js'

export interface LinkOptions {
  relay: WakuRelay
  notesProtocol: string
  clock: Clock
  pingInterval: number
  isAskedFirst(): boolean
  onAnswer(id: string, answer: Answer): void
}

// How long a peer that we have dialled may take to open its own relay stream.
const JOINING_TIME = 5000
const RESET_TIME = 250
// For a peer that answers pings, so more than a ping may take.
const MAX_STUCK_TICKS = 8

/** One connected v2 peer: keeps it alive, finds it dead, and learns what it has received. */
export class Link {
  readonly id: string
  readonly outlet: Outlet
  /** In milliseconds. */
  readonly age: () => number
  /** A second one is from both sides dialling at once. */
  readonly connections: Connection[]
  client = ''
  /** Whether it is a bridge, and says so. Undefined until identify has ended. */
  takesNotes: boolean | undefined
  exchangesPeers = false
  metadata: Metadata | undefined
  /** Why we hung up, if we did. */
  dropped: string | undefined
  framesReceived = 0
  /** Whether it offers the relay protocol. A peer that does not is a light client. Undefined until identify has ended. */
  relays: boolean | undefined
  readonly #identified: Deferred<void> = deferred()
  readonly #ended: Deferred<void> = deferred()
  readonly #pinger: Pinger
  readonly #timers: Cancel[]
  #notes: NoteWriter | undefined
  #hasRelayed = false
  #writtenAtTick = 0
  #stuckTicks = 0

  constructor(
    readonly connection: Connection,
    private readonly options: LinkOptions,
  ) {
    const { clock, relay, pingInterval } = options
    const id = connection.remotePeer.toString()
    this.id = id
    this.connections = [connection]
    this.age = stopwatch(clock)
    this.#pinger = new Pinger({
      clock,
      interval: pingInterval,
      connection: () => this.connections.find((each) => relayStreamOn(each) !== undefined) ?? connection,
      framesReceived: () => this.framesReceived,
      bytesWritten: () => (relay.streamsOutbound.bufferOf(id)?.written ?? 0) + (this.#notes?.written ?? 0),
      onDead: () => this.drop('it does not answer pings'),
    })
    this.outlet = new Outlet({
      ...options,
      push: (frame) => this.#buffer().push(frame),
      pushMessage: (frame) =>
        this.#takesSharedFrames ? this.#buffer().pushMessage(frame) : this.#buffer().push(frame),
      read: () => this.#read(),
      answersGossip: () => this.answersGossip,
    })
    this.#timers = [every(clock, pingInterval, () => this.#tick())]
    if (connection.direction === 'outbound') this.#timers.push(clock.after(JOINING_TIME, () => this.#checkJoined()))
  }

  get ended(): Promise<void> {
    return this.#ended.promise
  }

  /** Resolves once `client` and `relays` are known. */
  get identified(): Promise<void> {
    return this.#identified.promise
  }

  onIdentified(): void {
    this.#identified.resolve()
  }

  /** Resolves once the peer has answered a ping sent after this call, and so has read what was written before. */
  ping(): Promise<void> {
    return this.#pinger.ping()
  }

  /** The same, but by the next ping that is sent for any other reason. */
  nextPing(): Promise<void> {
    return this.#pinger.next()
  }

  get answersGossip(): boolean {
    return this.client.startsWith('go-waku') || isOurClient(this.client)
  }

  get unsentNotes(): number {
    return this.#notes?.unwritten ?? 0
  }

  sendNotes(packet: Uint8Array): void {
    this.#notes ??= new NoteWriter(this.connection, this.options.notesProtocol, () =>
      this.drop('its stream of notes has ended'),
    )
    this.#notes.send(packet)
  }

  drop(reason: string): void {
    if (this.connection.status === 'open') this.dropped ??= reason
    for (const connection of this.connections) connection.abort(new Error(reason))
  }

  onEnd(): void {
    for (const cancel of this.#timers) cancel()
    this.#pinger.stop()
    this.#notes?.end()
    this.outlet.end(this.dropped ?? 'the connection has ended')
    this.#ended.resolve()
  }

  /** Go peers queue all of a frame's messages for validation in one go, and drop those that do not fit. */
  get #takesSharedFrames(): boolean {
    return this.client.startsWith('js-') || isOurClient(this.client)
  }

  #buffer(): SendBuffer {
    const buffer = this.options.relay.streamsOutbound.bufferOf(this.id)
    if (buffer === undefined) throw new Error('it has no relay stream')
    return buffer
  }

  #relayStream(): Stream | undefined {
    if (!this.options.relay.streamsOutbound.has(this.id)) return undefined
    return this.connections.map(relayStreamOn).find((stream) => stream !== undefined)
  }

  #tick(): void {
    // Gossipsub never opens a stream again on the same connection.
    if (this.#relayStream() !== undefined) this.#hasRelayed = true
    else if (this.#hasRelayed) this.drop('its relay stream has ended')
    const buffer = this.options.relay.streamsOutbound.bufferOf(this.id)
    const isStuck = buffer !== undefined && buffer.unwritten > 0 && buffer.written === this.#writtenAtTick
    this.#writtenAtTick = buffer?.written ?? 0
    this.#stuckTicks = isStuck ? this.#stuckTicks + 1 : 0
    if (this.#stuckTicks >= MAX_STUCK_TICKS) this.drop('it does not read its relay stream')
    void this.#pinger.ping()
  }

  /** A peer that still holds a dead connection to us goes on writing to that one. A reset makes it start afresh. */
  #checkJoined(): void {
    const { relay, clock } = this.options
    const stream = this.#relayStream()
    if (stream === undefined || relay.streamsInbound.has(this.id)) return
    const reason = 'it opens no relay stream'
    stream.abort(new Error(reason))
    this.#timers.push(clock.after(RESET_TIME, () => this.drop(reason)))
  }

  /** All streams share one ordered connection, so an answer to a later ping means that earlier frames have arrived. */
  async #read(): Promise<void> {
    const checkRelaying = (): void => {
      if (this.#relayStream() !== undefined) return
      this.drop('its relay stream has ended')
      throw new Error('its relay stream has ended')
    }
    checkRelaying()
    await this.#buffer().drained()
    await this.#pinger.ping()
    checkRelaying()
  }
}

function relayStreamOn({ streams }: Connection): Stream | undefined {
  return streams.find(
    ({ protocol, direction, writeStatus }) =>
      protocol === RELAY_PROTOCOL && direction === 'outbound' && writeStatus === 'writing',
  )
}
