// Apart from the rest, so that a node with no WebSocket loads none of this.
import { createServer } from 'node:http'
import type { Socket } from 'node:net'
import type { Duplex } from 'node:stream'
import { TLSSocket } from 'node:tls'
import { createWebSocketStream, WebSocket, WebSocketServer } from 'ws'
import { hostAndPort } from '../../base/net.js'
import type { Certificate } from '../certificate.js'
import type { Endpoint } from './endpoint.js'
import type { Ticket } from './gate.js'
import { whenOpen } from './opening.js'

// js-libp2p may put a whole mplex frame of 1 MiB into one message. What Noise has encrypted does not compress.
const LIMITS = { maxPayload: 2 * 2 ** 20, perMessageDeflate: false }

export type Acceptor = (socket: Socket, ticket: Ticket, onOpen: (stream: Duplex) => void) => void

export async function dialWebSocket({ scheme, host, port, family }: Endpoint, signal: AbortSignal): Promise<Duplex> {
  const webSocket = new WebSocket(`${scheme}://${hostAndPort(host, port)}`, { ...LIMITS, family })
  return whenOpen(createWebSocketStream(webSocket), webSocket, 'open', signal)
}

/** Takes accepted sockets through the handshakes of TLS, if there is a certificate, and of HTTP. */
export function webSocketAcceptor(certificate: Certificate | undefined): Acceptor {
  const webSockets = new WebSocketServer({ ...LIMITS, noServer: true, clientTracking: false })
  const waiting = new WeakMap<Duplex, { ticket: Ticket; onOpen(stream: Duplex): void }>()
  const http = createServer((_, response) =>
    response.writeHead(400, { connection: 'close' }).end('This port takes only WebSockets.\n'),
  )
  http.on('upgrade', (request, socket, head) =>
    webSockets.handleUpgrade(request, socket, head, (webSocket) => {
      const { ticket, onOpen } = waiting.get(socket) ?? {}
      socket.on('data', (chunk: Buffer) => ticket?.onChunk(chunk))
      onOpen?.(createWebSocketStream(webSocket))
    }),
  )
  return (raw, ticket, onOpen) => {
    const socket = certificate ? new TLSSocket(raw, { isServer: true, secureContext: certificate.context }) : raw
    socket.on('error', () => raw.destroy())
    waiting.set(socket, { ticket, onOpen })
    http.emit('connection', socket)
  }
}
