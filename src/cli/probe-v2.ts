import { deferred } from '../base/deferred.js'
import { createResolver } from '../base/net.js'
import { generatePrivateKey } from '../crypto/secp256k1.js'
import { parseMultiaddr, resolveMultiaddr } from '../waku2/address.js'
import { createHost } from '../waku2/host.js'
import { DEFAULT_MAX_MESSAGE_SIZE } from '../waku2/message.js'
import { answerMetadata, METADATA_PROTOCOL, type Metadata, requestMetadata } from '../waku2/metadata.js'
import type { Steps } from './probing.js'

export interface V2Findings {
  peerId: string
  client: string | undefined
  protocols: string[]
  muxer: string | undefined
  /** Missing if the peer lacks the protocol. */
  metadata: Metadata | undefined
  roundTrip: number | undefined
}

const NO_CLUSTER: Metadata = { clusterId: undefined, shards: [] }

export async function probeV2(text: string, steps: Steps): Promise<V2Findings> {
  const address = parseMultiaddr(text)
  const gossip = { pubsubTopic: '', maxMessageSize: DEFAULT_MAX_MESSAGE_SIZE, isStatic: () => false, onStream() {} }
  const host = await createHost(generatePrivateKey(), undefined, 1, gossip)
  const theirs = deferred<Metadata | undefined>()
  const identified = new Promise<{ agentVersion?: string; protocols: string[] }>((resolve) =>
    host.addEventListener('peer:identify', ({ detail }) => resolve(detail)),
  )
  // A peer drops a node of another cluster, so its question is answered with its own answer.
  await host.handle(
    METADATA_PROTOCOL,
    async ({ stream }) => void (await answerMetadata(stream, (await theirs.promise) ?? NO_CLUSTER).catch(() => {})),
  )
  await host.start()
  try {
    const addresses = await steps.run('the DNS look-up', () => resolveMultiaddr(address, createResolver([]), false))
    const connection = await steps.run('the libp2p connection', () => host.dial(addresses[0]))
    theirs.resolve(requestMetadata(connection, NO_CLUSTER).catch(() => undefined))
    const { agentVersion, protocols } = await steps.run('identify', () => identified)
    const metadata = await steps.run('the metadata exchange', () => theirs.promise)
    const startedAt = performance.now()
    const answered =
      protocols.includes('/ipfs/ping/1.0.0') &&
      (await steps.run('ping', () => host.services.ping.ping(connection.remotePeer).then(() => true)))
    const roundTrip = answered ? performance.now() - startedAt : undefined
    return {
      peerId: connection.remotePeer.toString(),
      client: agentVersion,
      protocols,
      muxer: connection.multiplexer,
      metadata,
      roundTrip,
    }
  } finally {
    await host.stop()
  }
}
