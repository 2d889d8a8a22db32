import type { Connection } from '@libp2p/interface'
import { type Cancel, type Clock, every, stopwatch } from '../base/clock.js'
import { type Deferred, deferred } from '../base/deferred.js'
import type { Logger } from '../base/log.js'
import { hostOf } from './address.js'
import type { Metadata } from './metadata/index.js'
import { NoteWriter } from './notes.js'
import { Pinger } from './pinger.js'
import type { Account } from './read-budget.js'
import { type Software, softwareOf } from './software.js'

export interface LinkOptions {
  notesProtocol: string
  clock: Clock
  log: Logger
  pingInterval: number
  account: Account
  isStatic(): boolean
}

/** Totals, in bytes. */
interface Progress {
  readonly written: number
  readonly unwritten: number
}

// For a peer that answers pings, so more than a ping may take.
const MAX_STUCK_TICKS = 8

/** One connected v2 peer: what it is, and whether it is alive. */
export class Link {
  readonly id: string
  readonly host: string
  /** In milliseconds. */
  readonly age: () => number
  /** A second one is from both sides dialling at once. */
  readonly connections: Connection[]
  client = ''
  /** Whether it is a bridge, and says so. Undefined until identify has ended. */
  takesNotes: boolean | undefined
  exchangesPeers = false
  offersFilter = false
  metadata: Metadata | undefined
  /** Why we hung up, if we did. */
  dropped: string | undefined
  framesReceived = 0
  /** Whether it offers the relay protocol. A peer that does not is a light client. Undefined until identify has ended. */
  relays: boolean | undefined
  readonly #identified: Deferred<void> = deferred()
  readonly #ended: Deferred<void> = deferred()
  readonly #pinger: Pinger
  readonly #stopTicking: Cancel
  #hasEnded = false
  #notes: NoteWriter | undefined
  #relayStream: Progress = { written: 0, unwritten: 0 }
  #writtenAtTick = 0
  #stuckTicks = 0

  constructor(
    readonly connection: Connection,
    private readonly options: LinkOptions,
  ) {
    const { clock, pingInterval } = options
    this.id = connection.remotePeer.toString()
    this.host = hostOf(connection.remoteAddr)
    this.connections = [connection]
    this.age = stopwatch(clock)
    this.#pinger = new Pinger({
      clock,
      interval: pingInterval,
      connection,
      framesReceived: () => this.framesReceived,
      bytesWritten: () => this.#relayStream.written + (this.#notes?.written ?? 0),
      onDead: () => this.drop('it does not answer pings'),
    })
    this.#stopTicking = every(clock, pingInterval, () => this.#tick())
  }

  get isOpen(): boolean {
    return !this.#hasEnded && this.connection.status === 'open'
  }

  get ended(): Promise<void> {
    return this.#ended.promise
  }

  /** Resolves once `client` and `relays` are known. */
  get identified(): Promise<void> {
    return this.#identified.promise
  }

  get software(): Software {
    return softwareOf(this.client)
  }

  /** Whether its software is known to send back a message that it has just accepted, when it is asked to. */
  get sendsBack(): boolean {
    return this.software === 'go-waku' || this.software === 'waku-bridge'
  }

  get isStatic(): boolean {
    return this.options.isStatic()
  }

  /** Whether the operator or our discovery has chosen it. Anybody can dial in. */
  get isChosen(): boolean {
    return this.isStatic || this.connection.direction === 'outbound'
  }

  /** Its share of the budget for unfinished frames. A static peer has none: only the size of a frame limits it. */
  get account(): Account | undefined {
    return this.isStatic ? undefined : this.options.account
  }

  get unsentNotes(): number {
    return this.#notes?.unwritten ?? 0
  }

  onIdentified(): void {
    this.#identified.resolve()
  }

  /** From now on, a peer that stops reading our relay stream is dropped. */
  watch(relayStream: Progress): void {
    this.#relayStream = relayStream
  }

  /** Resolves once the peer has answered a ping sent after this call, and so has been reached by all written before. */
  ping(): Promise<void> {
    return this.#pinger.ping()
  }

  /** The same, but by the next ping that is sent for any other reason. */
  nextPing(): Promise<void> {
    return this.#pinger.next()
  }

  sendNotes(packet: Uint8Array): void {
    this.#notes ??= new NoteWriter(this.connection, this.options.notesProtocol, () =>
      this.drop('its stream of notes has ended'),
    )
    this.#notes.send(packet)
  }

  onTooFarBehind(): void {
    this.options.log.warn('a v2 peer is far behind, and misses messages that quicker peers have', { peer: this.id })
  }

  drop(reason: string): void {
    if (this.connection.status === 'open') this.dropped ??= reason
    for (const connection of this.connections) connection.abort(new Error(reason))
  }

  onEnd(): void {
    this.#hasEnded = true
    this.#stopTicking()
    this.#pinger.stop()
    this.#ended.resolve()
  }

  #tick(): void {
    const { written, unwritten } = this.#relayStream
    this.#stuckTicks = unwritten > 0 && written === this.#writtenAtTick ? this.#stuckTicks + 1 : 0
    this.#writtenAtTick = written
    if (this.#stuckTicks >= MAX_STUCK_TICKS) this.drop('it does not read its relay stream')
    void this.#pinger.ping()
  }
}
