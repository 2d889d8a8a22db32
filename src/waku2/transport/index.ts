// Our transport for TCP and WebSockets. libp2p's WebSocket listener keeps a silent socket for ever and cannot take a new
// certificate, and its TCP transport makes two system calls for each message.
import { connect } from 'node:net'
import type { Duplex } from 'node:stream'
import { type ComponentLogger, type Transport, transportSymbol } from '@libp2p/interface'
import type { Multiaddr } from '@multiformats/multiaddr'
import type { Certificate } from '../certificate.js'
import { type Endpoint, endpointOf } from './endpoint.js'
import { SocketListener } from './listener.js'
import { whenOpen } from './opening.js'
import { SocketConnection } from './socket-connection.js'

async function open(endpoint: Endpoint, signal: AbortSignal): Promise<Duplex> {
  if (endpoint.scheme !== 'tcp') return (await import('./websocket.js')).dialWebSocket(endpoint, signal)
  const { host, port, family } = endpoint
  const socket = connect({ host, port, family, noDelay: true, keepAlive: true })
  return whenOpen(socket, socket, 'connect', signal)
}

function usable(addresses: Multiaddr[]): Multiaddr[] {
  return addresses.filter((address) => endpointOf(address) !== undefined)
}

export function socketTransport(certificate?: Certificate): (components: { logger: ComponentLogger }) => Transport {
  return ({ logger }) => {
    const log = logger.forComponent('waku-bridge:socket')
    return {
      [Symbol.toStringTag]: 'waku-bridge/sockets',
      [transportSymbol]: true,
      listenFilter: usable,
      dialFilter: usable,
      createListener: ({ upgrader }) => new SocketListener(upgrader, log, certificate),
      async dial(remoteAddr, options) {
        const endpoint = endpointOf(remoteAddr)
        if (endpoint === undefined) throw new Error(`cannot dial ${remoteAddr}`)
        const socket = await open(endpoint, options.signal)
        const connection = new SocketConnection(socket, { remoteAddr, direction: 'outbound', log })
        try {
          return await options.upgrader.upgradeOutbound(connection, options)
        } catch (error) {
          connection.abort(new Error('the handshake has failed'))
          throw error
        }
      },
    }
  }
}
