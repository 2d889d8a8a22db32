import { deferred } from '../base/deferred.js'
import { createResolver } from '../base/net.js'
import { ONLOOKER_NAME } from '../base/version.js'
import { generatePrivateKey } from '../crypto/secp256k1.js'
import { parseMultiaddr, resolveMultiaddr } from '../waku2/address.js'
import { BASIC_SERVICES, createHost } from '../waku2/host.js'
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
  // It does not relay, so that no peer keeps a score for it.
  const host = await createHost({ key: generatePrivateKey(), client: ONLOOKER_NAME }, BASIC_SERVICES)
  const theirs = deferred<Metadata | undefined>()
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
    const { agentVersion, protocols } = await steps.run('identify', () => host.services.identify.identify(connection))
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
