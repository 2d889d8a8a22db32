import { createServer, type Socket } from 'node:net'
import type { Duplex } from 'node:stream'
import { type Listener, type ListenerEvents, type Logger, TypedEventEmitter, type Upgrader } from '@libp2p/interface'
import { getThinWaistAddresses } from '@libp2p/utils'
import { type Multiaddr, multiaddr } from '@multiformats/multiaddr'
import { listen, plainAddress } from '../../base/net.js'
import { ipPart } from '../address.js'
import type { Certificate } from '../certificate.js'
import { type Endpoint, endpointOf } from './endpoint.js'
import { Gate } from './gate.js'
import { SocketConnection } from './socket-connection.js'
import type { Acceptor } from './websocket.js'

const SUFFIXES: Record<Endpoint['scheme'], string> = { tcp: '', ws: '/ws', wss: '/tls/ws' }

const acceptTcp: Acceptor = (socket, ticket, onOpen) => onOpen(socket.on('data', ticket.onChunk))

/** One port, for TCP or for WebSockets. */
export class SocketListener extends TypedEventEmitter<ListenerEvents> implements Listener {
  readonly #server = createServer({ noDelay: true, keepAlive: true })
  readonly #gate = new Gate()
  #addresses: () => Multiaddr[] = () => []

  constructor(
    private readonly upgrader: Upgrader,
    private readonly log: Logger,
    private readonly certificate: Certificate | undefined,
  ) {
    super()
  }

  async listen(address: Multiaddr): Promise<void> {
    const endpoint = endpointOf(address)
    if (endpoint === undefined) throw new Error(`cannot listen on ${address}`)
    const { host, scheme } = endpoint
    const accept = scheme === 'tcp' ? acceptTcp : (await import('./websocket.js')).webSocketAcceptor(this.certificate)
    this.#server.on('connection', (socket) => this.#onSocket(socket, accept, SUFFIXES[scheme]))
    const flag = scheme === 'tcp' ? '--libp2p-tcp-port' : '--websocket-port'
    const port = await listen(this.#server, host, endpoint.port, flag)
    // An error such as too many open files costs only the socket that was being accepted, and must not end the process.
    this.#server.on('error', () => {})
    const local = multiaddr(`${ipPart(host)}/tcp/${port}`)
    this.#addresses = () => getThinWaistAddresses(local).map((each) => multiaddr(`${each}${SUFFIXES[scheme]}`))
    this.safeDispatchEvent('listening')
  }

  getAddrs(): Multiaddr[] {
    return this.#addresses()
  }

  updateAnnounceAddrs(): void {}

  /** libp2p closes the connections that have been admitted. */
  async close(): Promise<void> {
    this.#addresses = () => []
    this.#server.close()
    this.#gate.close()
    // libp2p calls this in a loop over its listeners. If the event came within that loop, libp2p would drop a different
    // listener from its list, and never close it.
    await undefined
    this.safeDispatchEvent('close')
  }

  #onSocket(socket: Socket, accept: Acceptor, suffix: string): void {
    const ticket = this.#gate.enter(socket)
    // A link-local address comes with the name of its interface.
    const [host] = plainAddress(socket.remoteAddress).split('%')
    const { remotePort } = socket
    if (remotePort === undefined) {
      socket.destroy()
      return
    }
    accept(socket, ticket, (stream: Duplex) => {
      const remoteAddr = multiaddr(`${ipPart(host)}/tcp/${remotePort}${suffix}`)
      const connection = new SocketConnection(stream, { remoteAddr, direction: 'inbound', log: this.log })
      this.upgrader
        .upgradeInbound(connection, { signal: ticket.signal })
        .then(ticket.admit, () => connection.abort(new Error('the handshake has failed')))
    })
  }
}
