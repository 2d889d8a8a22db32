import { connect, createServer, type Socket } from 'node:net'
import { type Enode, formatEnode, type NodeId, nodeIdOf } from '../address/enode.js'
import type { Clock } from '../base/clock.js'
import { causeOf, MalformedError, UserError } from '../base/errors.js'
import type { Logger } from '../base/log.js'
import { isLoopback, listen, plainAddress } from '../base/net.js'
import { type Connect, DIAL_TIMEOUT, keepConnected, type StaticPeer } from '../base/redial.js'
import { Tally } from '../base/tally.js'
import { CLIENT_NAME } from '../base/version.js'
import { Bans } from './bans.js'
import type { Connection, ConnectionOptions, Ending } from './connection.js'
import { InboundBudget } from './inbound-budget.js'
import {
  capabilityName,
  type DisconnectReason,
  type Hello,
  matchProtocols,
  P2P_VERSION,
  type Protocol,
  type SharedProtocol,
} from './p2p.js'
import { secure } from './transport.js'

/** Times are in seconds, sizes in bytes. */
export interface RlpxLimits {
  handshakeTimeout: number
  maxHandshakes: number
  maxPeers: number
  maxEarlyPacketSize: number
  maxInboundPacketSize: number
  maxInboundBuffer: number
  pingInterval: number
  banTime: number
}

export interface RlpxOptions<P extends Protocol> {
  key: Buffer
  protocols: readonly P[]
  limits: RlpxLimits
  clock: Clock
  log: Logger
  /** Our name in Hello. */
  client?: string
  onStaticPeers?(): void
  /** Takes over an admitted connection, and must `start` it. */
  onConnection(connection: Connection, hello: Hello, shared: SharedProtocol<P>[]): void
}

const REFUSALS = [
  'too-many-handshakes',
  'too-many-peers',
  'banned',
  'handshake-failed',
  'handshake-timeout',
  'malformed',
  'packet-too-large',
  'inbound-buffer-full',
  'no-pong',
  'internal-error',
] as const
type Refusal = (typeof REFUSALS)[number]

/** The most that one packet counts against a peer. Three such bring a ban. */
const GRAVE_OFFENCE = 10
const MAX_STATIC_PEERS = 1000
const MAX_FAILED_HANDSHAKES = 20
const ORDINARY_ENDINGS = ['client quitting', 'disconnect requested', 'connection closed', 'already connected']

export function describeEnding({ by, reason, detail }: Ending): string {
  return `${by === 'peer' ? 'the peer disconnected: ' : ''}${reason}${detail ? ` (${detail})` : ''}`
}

/** Listens and dials, and decides who may be a peer. It knows nothing of the protocols that it carries. */
export class RlpxServer<P extends Protocol> {
  readonly id: NodeId
  readonly refusals = new Tally<Refusal>(REFUSALS)
  readonly #listener = createServer((socket) => this.#accept(socket))
  readonly #sockets = new Set<Socket>()
  readonly #connections = new Map<NodeId, Connection>()
  /** Inbound sockets that are not established yet, with their addresses. */
  readonly #handshakes = new Map<Socket, string>()
  readonly #staticPeers = new Map<NodeId, StaticPeer>()
  readonly #bannedIds: Bans
  readonly #bannedAddresses: Bans
  readonly #connectionOptions: ConnectionOptions
  #stopped = false

  constructor(private readonly options: RlpxOptions<P>) {
    const { clock, limits, client = CLIENT_NAME } = options
    this.id = nodeIdOf(options.key)
    this.#bannedIds = new Bans(clock, 3 * GRAVE_OFFENCE, limits.banTime * 1000)
    this.#bannedAddresses = new Bans(clock, MAX_FAILED_HANDSHAKES, limits.banTime * 1000)
    this.#connectionOptions = {
      hello: { version: P2P_VERSION, client, capabilities: [...options.protocols], port: 0, id: this.id },
      clock,
      pingInterval: limits.pingInterval * 1000,
      maxPacketSize: limits.maxInboundPacketSize,
      maxEarlyPacketSize: Math.min(limits.maxEarlyPacketSize, limits.maxInboundPacketSize),
      budget: new InboundBudget(Math.max(limits.maxInboundBuffer, 2 * limits.maxInboundPacketSize)),
    }
  }

  get size(): number {
    return this.#connections.size
  }

  get staticPeers(): ReadonlyMap<NodeId, StaticPeer> {
    return this.#staticPeers
  }

  async listen(address: string, port: number): Promise<number> {
    const bound = await listen(this.#listener, address, port, '--devp2p-tcp-port')
    this.#listener.on('error', (error) =>
      this.options.log.warn('cannot accept a legacy connection', { cause: causeOf(error) }),
    )
    return bound
  }

  /** Says goodbye to every peer, and resolves when all sockets have closed. */
  async stop(): Promise<void> {
    this.#stopped = true
    this.#listener.close()
    for (const peer of this.#staticPeers.values()) peer.stop()
    for (const connection of this.#connections.values()) connection.disconnect('client quitting')
    const closed = [...this.#sockets].map((socket) => new Promise((resolve) => socket.once('close', resolve)))
    for (const socket of this.#sockets) if (!socket.writableEnded) socket.destroy()
    await Promise.all(closed)
  }

  isStatic(id: NodeId): boolean {
    return this.#staticPeers.has(id)
  }

  wouldDial(id: NodeId): boolean {
    return id !== this.id && !this.#connections.has(id) && !this.#bannedIds.has(id)
  }

  addStatic(enode: Enode): void {
    const { clock, log } = this.options
    // Redundant bridges often share one list of peers, which names each of them.
    if (enode.id === this.id || this.#stopped) return
    if (!this.isStatic(enode.id) && this.#staticPeers.size >= MAX_STATIC_PEERS)
      throw new UserError(`there can be at most ${MAX_STATIC_PEERS} static peers`)
    this.#staticPeers.get(enode.id)?.stop()
    const stayConnected: Connect = async () => {
      const connection = this.#connections.get(enode.id) ?? (await this.dial(enode))
      return { ended: connection.ended.then(describeEnding) }
    }
    this.#staticPeers.set(enode.id, keepConnected(formatEnode(enode), stayConnected, clock, log))
    this.options.onStaticPeers?.()
  }

  removeStatic(id: NodeId): void {
    this.#staticPeers.get(id)?.stop()
    this.#staticPeers.delete(id)
    this.#connections.get(id)?.disconnect('disconnect requested')
    this.options.onStaticPeers?.()
  }

  /** Resolves once the connection is established. Rejects with the step that failed. */
  async dial(enode: Enode): Promise<Connection> {
    if (this.#stopped) throw new UserError('the node has stopped')
    const socket = connect({ host: enode.host, port: enode.port })
    const giveUp = this.options.clock.after(DIAL_TIMEOUT, () => {
      if (socket.connecting) socket.destroy(new Error('no answer'))
    })
    return this.#establish(socket, enode.id).finally(giveUp)
  }

  /** Counts invalid data against a peer, and drops it once that brings a ban. Static peers are never banned. */
  offend(connection: Connection, points: number, detail: string): void {
    const { remoteId } = connection
    if (this.isStatic(remoteId) || !this.#bannedIds.offend(remoteId, Math.min(points, GRAVE_OFFENCE))) return
    const { log, limits } = this.options
    this.refusals.add('banned')
    log.warn('banned a legacy peer that keeps sending invalid data', {
      peer: remoteId.slice(0, 16),
      seconds: limits.banTime,
      detail,
    })
    connection.disconnect('breach of protocol', detail)
  }

  #accept(socket: Socket): void {
    const address = plainAddress(socket.remoteAddress)
    const refusal = this.#gate(address)
    if (refusal !== undefined) {
      this.#refuse(refusal, address)
      socket.destroy()
      return
    }
    this.#handshakes.set(socket, address)
    this.#establish(socket, undefined)
      .catch((error: unknown) =>
        this.options.log.debug('a legacy connection failed', { address, cause: causeOf(error) }),
      )
      .finally(() => this.#handshakes.delete(socket))
  }

  #gate(address: string): Refusal | undefined {
    const { maxHandshakes } = this.options.limits
    if (this.#bannedAddresses.has(address)) return 'banned'
    // One address gets a quarter of the places, so that it cannot keep all others out.
    const share = [...this.#handshakes.values()].filter((other) => other === address).length
    const full =
      this.#handshakes.size >= maxHandshakes || (!isLoopback(address) && share >= Math.ceil(maxHandshakes / 4))
    return full ? 'too-many-handshakes' : undefined
  }

  #refuse(reason: Refusal, address: string): void {
    this.refusals.add(reason)
    this.options.log.info('refused a legacy connection', { address, reason })
  }

  async #establish(socket: Socket, remoteId: NodeId | undefined): Promise<Connection> {
    const { clock, key, limits } = this.options
    const address = plainAddress(socket.remoteAddress)
    this.#sockets.add(socket.once('close', () => this.#sockets.delete(socket)))
    let connection: Connection | undefined
    let hello: Hello | undefined
    let late = false
    const cancelTimeout = clock.after(limits.handshakeTimeout * 1000, () => {
      late = true
      if (connection === undefined) socket.destroy(new Error(`no RLPx handshake within ${limits.handshakeTimeout} s`))
      else
        connection.disconnect(
          'read timeout',
          `no ${hello ? 'Status' : 'Hello'} within ${limits.handshakeTimeout} s`,
          'handshake-timeout',
        )
    })
    try {
      connection = await secure(socket, key, remoteId, this.#connectionOptions)
      hello = await connection.greeted
      void this.#watch(connection, hello)
      if (hello !== undefined) this.#admit(connection, hello)
      if (await connection.established) return connection
      throw new UserError(describeEnding(await connection.ended))
    } catch (error) {
      if (connection !== undefined) throw error
      const hungUp =
        socket.bytesRead === 0 && !socket.connecting && socket.bytesWritten > 0 && !late && socket.errored === null
      socket.destroy()
      // A port scan or a health check that sends nothing is no failed handshake.
      if (remoteId === undefined && (late || error instanceof MalformedError)) {
        this.#refuse(late ? 'handshake-timeout' : 'handshake-failed', address)
        this.#blameAddress(address)
      }
      throw hungUp
        ? new UserError('the peer hung up on our RLPx handshake; the node id may be wrong, or the peer full')
        : error
    } finally {
      cancelTimeout()
    }
  }

  #blameAddress(address: string): void {
    // Everyone behind a local proxy shares loopback.
    if (!isLoopback(address)) this.#bannedAddresses.offend(address, 1)
  }

  #admit(connection: Connection, hello: Hello): void {
    const shared = matchProtocols(this.options.protocols, hello.capabilities)
    const refusal = this.#refusal(connection)
    if (refusal !== undefined) connection.disconnect(...refusal)
    else if (shared.length === 0) {
      connection.disconnect(
        'useless peer',
        `it offers only ${hello.capabilities.map(capabilityName).join(' ').slice(0, 200) || 'nothing'}`,
      )
    } else {
      this.#connections.get(connection.remoteId)?.disconnect('already connected')
      this.#connections.set(connection.remoteId, connection)
      this.options.onConnection(connection, hello, shared)
    }
  }

  #refusal({ remoteId, inbound }: Connection): [DisconnectReason, string?] | undefined {
    if (this.#stopped) return ['client quitting']
    if (remoteId === this.id) return ['connected to self']
    const existing = this.#connections.get(remoteId)
    if (existing !== undefined) {
      // When two nodes dial each other at once, both keep the call of the lower id.
      const replaces = existing.inbound !== inbound && inbound === remoteId < this.id
      return replaces ? undefined : ['already connected']
    }
    if (this.isStatic(remoteId)) return undefined
    if (this.#bannedIds.has(remoteId)) {
      this.refusals.add('banned')
      return ['useless peer', 'it is banned']
    }
    if ([...this.#connections.keys()].filter((id) => !this.isStatic(id)).length < this.options.limits.maxPeers)
      return undefined
    this.refusals.add('too-many-peers')
    return ['too many peers', 'raise --max-peers to admit more']
  }

  async #watch(connection: Connection, hello: Hello | undefined): Promise<void> {
    const { remoteId, address } = connection
    const { by, reason, detail, fault } = await connection.ended
    if (this.#connections.get(remoteId) === connection) this.#connections.delete(remoteId)
    if (fault !== undefined) this.refusals.add(fault)
    const level =
      fault === 'internal-error'
        ? 'error'
        : this.#stopped || (ORDINARY_ENDINGS.includes(reason) && !this.isStatic(remoteId))
          ? 'debug'
          : 'info'
    this.options.log[level]('legacy peer disconnected', { peer: remoteId.slice(0, 16), address, by, reason, detail })
    // Before Hello the node id is unproven: the handshake could be a replay.
    if (hello === undefined && fault !== undefined && connection.inbound) this.#blameAddress(address)
    else if (hello !== undefined && (fault === 'malformed' || fault === 'packet-too-large'))
      this.offend(connection, GRAVE_OFFENCE, detail ?? reason)
  }
}
