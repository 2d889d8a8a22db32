import './polyfill.js'
import { createServer } from 'node:net'
import { privateKeyFromRaw } from '@libp2p/crypto/keys'
import { type Identify, identify } from '@libp2p/identify'
import type { IdentifyResult, Libp2p, ServiceMap } from '@libp2p/interface'
import { noise } from '@libp2p/noise'
import { type Multiaddr, multiaddr } from '@multiformats/multiaddr'
import { createLibp2p, type ServiceFactoryMap } from 'libp2p'
import { withoutPeerId } from '../address/spellings.js'
import { type Logger, silentLogger } from '../base/log.js'
import { listen } from '../base/net.js'
import { CLIENT_NAME, VERSION } from '../base/version.js'
import { ipPart, peerIdIn } from './address.js'
import type { Certificate } from './certificate.js'
import { answerPings, PING_PROTOCOL } from './ping.js'
import { catchLibp2pRejections } from './rejections.js'
import { socketTransport } from './transport/index.js'
import { MUXERS } from './transport/muxers.js'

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
  log?: Logger
}

export type BasicServices = { identify: Identify }

/** What every peer expects of a host. */
export const BASIC_SERVICES: ServiceFactoryMap<BasicServices> = {
  // The caller asks, since only that tells when the asking has failed.
  identify: identify({ runOnConnectionOpen: false }),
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
  {
    key,
    client = CLIENT_NAME,
    listening,
    maxPeers = DEFAULT_MAX_PEERS,
    maxLightClients = 0,
    log = silentLogger,
  }: HostOptions,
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
  const host = await createLibp2p({
    start: false,
    privateKey: privateKeyFromRaw(key),
    nodeInfo: { name: 'waku-bridge', version: VERSION, userAgent: client },
    addresses: { listen: addresses, announceFilter: (found) => announcedFor(found, listening) },
    transports: [socketTransport(listening?.certificate)],
    connectionEncrypters: [noise()],
    streamMuxers: MUXERS,
    // Each Link pings by itself.
    connectionMonitor: { enabled: false },
    // The node refuses peers past its own limit. These leave room for static peers and for handshakes.
    connectionManager: {
      maxConnections: 2 * maxPeers + maxLightClients + 100,
      inboundConnectionThreshold: 100,
      // The transport bounds these, and knows whom to turn away.
      maxIncomingPendingConnections: Infinity,
    },
    services,
  })
  await host.handle(PING_PROTOCOL, answerPings)
  host.addEventListener('start', () => {
    const release = catchLibp2pRejections(({ stack }) =>
      log.debug('libp2p has left an error unhandled', { cause: stack }),
    )
    host.addEventListener('stop', release, { once: true })
  })
  return host
}
