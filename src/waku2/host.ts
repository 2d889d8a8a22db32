import { withoutPeerId } from '../address/spellings.js'
import { ipPart, peerIdIn } from './address.js'
import type { Certificate } from './certificate.js'
import './polyfill.js'
import { createServer } from 'node:net'
import { noise } from '@chainsafe/libp2p-noise'
import { yamux } from '@chainsafe/libp2p-yamux'
import { privateKeyFromRaw } from '@libp2p/crypto/keys'
import { type Identify, identify } from '@libp2p/identify'
import type { IdentifyResult, Libp2p, ServiceMap } from '@libp2p/interface'
import { type Ping, ping } from '@libp2p/ping'
import { tcp } from '@libp2p/tcp'
import { webSockets } from '@libp2p/websockets'
import { type Multiaddr, multiaddr } from '@multiformats/multiaddr'
import { createLibp2p, type ServiceFactoryMap } from 'libp2p'
import { listen } from '../base/net.js'
import { CLIENT_NAME, VERSION } from '../base/version.js'
import { pacedMplex } from './paced-mplex.js'

export interface Listening {
  address: string
  tcpPort: number
  websocketPort?: number
  /** The address to tell peers, behind a NAT. */
  externalIp?: string
  /** The name to tell peers. */
  domain?: string
  /** Further addresses to tell them, such as that of a proxy which ends TLS. */
  announced?: readonly string[]
  /** With it, the WebSocket port takes TLS. */
  certificate?: Certificate
}

export interface HostOptions {
  key: Buffer
  client?: string
  /** Without it, the node only dials. */
  listening?: Listening
  maxPeers?: number
  maxLightClients?: number
}

export type BasicServices = { identify: Identify; ping: Ping }

/** What every peer expects of a host. */
export const BASIC_SERVICES: ServiceFactoryMap<BasicServices> = {
  // The caller asks, since only that tells when the asking has failed.
  identify: identify({ runOnConnectionOpen: false }),
  ping: ping(),
}

export const DEFAULT_MAX_PEERS = 100

/** The peer's time in milliseconds, if it runs js-libp2p: that numbers its peer record by it, anew for each request. */
export function timeOf({ signedPeerRecord }: IdentifyResult): number | undefined {
  const sequence = signedPeerRecord?.seq ?? 0n
  return sequence > 10n ** 12n && sequence < 10n ** 13n ? Number(sequence) : undefined
}

/** libp2p reports a port in use in many lines, and without saying which setting it was. */
async function checkPorts({ address, tcpPort, websocketPort }: Listening): Promise<void> {
  const servers = [createServer(), createServer()]
  try {
    await listen(servers[0], address, tcpPort, '--libp2p-tcp-port')
    if (websocketPort !== undefined) await listen(servers[1], address, websocketPort, '--websocket-port')
  } finally {
    await Promise.all(servers.map((server) => new Promise((resolve) => server.close(resolve))))
  }
}

function announcedFor(
  found: Multiaddr[],
  { externalIp, domain, announced = [] }: Partial<Listening> = {},
): Multiaddr[] {
  const hosts = [domain && `/dns4/${domain}`, externalIp && ipPart(externalIp)].filter((host) => host !== undefined)
  const own = found
    .map(String)
    .flatMap((address) => (hosts.length === 0 ? address : hosts.map((host) => address.replace(/^\/\w+\/[^/]+/, host))))
  const id = found.length > 0 ? peerIdIn(found[0]) : undefined
  const further = id === undefined ? [] : announced.map((address) => `${withoutPeerId(address)}/p2p/${id}`)
  return [...new Set([...own, ...further])].map((text) => multiaddr(text))
}

/** A libp2p node that is not started yet. */
export async function createHost<Services extends ServiceMap>(
  { key, client = CLIENT_NAME, listening, maxPeers = DEFAULT_MAX_PEERS, maxLightClients = 0 }: HostOptions,
  services: ServiceFactoryMap<Services>,
): Promise<Libp2p<Services>> {
  const addresses: string[] = []
  if (listening !== undefined) {
    await checkPorts(listening)
    addresses.push(`${ipPart(listening.address)}/tcp/${listening.tcpPort}`)
    if (listening.websocketPort !== undefined)
      addresses.push(
        `${ipPart(listening.address)}/tcp/${listening.websocketPort}/${listening.certificate ? 'wss' : 'ws'}`,
      )
  }
  return createLibp2p({
    start: false,
    privateKey: privateKeyFromRaw(key),
    nodeInfo: { name: 'waku-bridge', version: VERSION, userAgent: client },
    addresses: { listen: addresses, announceFilter: (found) => announcedFor(found, listening) },
    transports: [tcp(), listening?.certificate?.transport() ?? webSockets()],
    connectionEncrypters: [noise()],
    // go-waku has only yamux, and js-waku only mplex.
    streamMuxers: [yamux(), pacedMplex],
    // Each Link pings by itself.
    connectionMonitor: { enabled: false },
    // The node refuses peers past its own limit. These leave room for static peers and for handshakes.
    connectionManager: {
      maxConnections: 2 * maxPeers + maxLightClients + 100,
      inboundConnectionThreshold: 100,
      maxIncomingPendingConnections: 64,
    },
    services,
  })
}
