// Plain js-libp2p with gossipsub: a v2 peer that shares no code with ours, and sends whatever it is told.
import '../../dist/waku2/polyfill.js'
import { createHash } from 'node:crypto'
import { gossipsub } from '@libp2p/gossipsub'
import { identify } from '@libp2p/identify'
import { mplex } from '@libp2p/mplex'
import { noise } from '@libp2p/noise'
import { ping } from '@libp2p/ping'
import { tcp } from '@libp2p/tcp'
import { webSockets } from '@libp2p/websockets'
import { yamux } from '@libp2p/yamux'
import { multiaddr } from '@multiformats/multiaddr'
import { createLibp2p } from 'libp2p'
import { WebSocket } from 'ws'
import { decodeWakuMessage, encodeWakuMessage } from '../../dist/waku2/message.js'
import { Inbox, until } from './inbox.js'

globalThis.WebSocket ??= WebSocket

export const PUBSUB_TOPIC = '/waku/2/rs/0/0'

export async function startV2Peer({
  topic = PUBSUB_TOPIC,
  muxer = 'yamux',
  port = 0,
  privateKey,
  gossip,
  client,
} = {}) {
  const host = await createLibp2p({
    start: false,
    privateKey,
    ...(client && { nodeInfo: { userAgent: client } }),
    addresses: { listen: [`/ip4/127.0.0.1/tcp/${port}`] },
    transports: [tcp(), webSockets()],
    connectionEncrypters: [noise()],
    // By default, mplex hangs up on a peer that opens more than five streams in a second.
    streamMuxers: [muxer === 'yamux' ? yamux() : mplex({ disconnectThreshold: 1000 })],
    connectionMonitor: { enabled: false },
    connectionManager: { inboundConnectionThreshold: 100 },
    services: {
      identify: identify(),
      ping: ping(),
      relay: gossipsub({
        globalSignaturePolicy: 'StrictNoSign',
        msgIdFn: ({ data }) => createHash('sha256').update(data).digest(),
        ...gossip,
      }),
    },
  })
  const { relay } = host.services
  relay.protocols = ['/vac/waku/relay/2.0.0']
  await host.start()
  relay.subscribe(topic)
  return {
    host,
    relay,
    address: host.getMultiaddrs()[0].toString(),
    publish: (message) => relay.publish(topic, message instanceof Uint8Array ? message : encodeWakuMessage(message)),
    /** Resolves once the other node forwards to us. */
    async dial(address) {
      const { remotePeer } = await host.dial(multiaddr(address))
      await until(() => relay.getMeshPeers(topic).includes(remotePeer.toString()))
      await host.services.ping.ping(remotePeer)
    },
  }
}

/** One that keeps what it receives, joins `address` if given, and is stopped when its test ends. */
export async function v2Peer(t, address, options) {
  const peer = await startV2Peer({ gossip: { heartbeatInterval: 100 }, ...options })
  const messages = new Inbox()
  peer.relay.addEventListener('message', ({ detail }) => messages.push(decodeWakuMessage(detail.data)))
  t.after(() => peer.host.stop())
  if (address !== undefined) await peer.dial(address)
  return { ...peer, messages, texts: () => messages.items.map(({ payload }) => Buffer.from(payload).toString()) }
}
