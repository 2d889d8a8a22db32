// A light client of one v2 node: it does not relay, and asks the node for everything.
import type { Connection, Libp2p } from '@libp2p/interface'
import { ONLOOKER_NAME } from '../../base/version.js'
import { generatePrivateKey } from '../../crypto/secp256k1.js'
import { BASIC_SERVICES, createHost } from '../../waku2/host.js'
import { answerMetadata, METADATA_PROTOCOL } from '../../waku2/metadata/index.js'
import { anyNetworkOf } from '../../waku2/sharding.js'
import { chosenPubsubTopic, type NetworkOptions } from '../input/network-options.js'
import { dialFirst } from './probe-v2.js'
import type { Steps } from './steps.js'

export interface LightClient {
  host: Libp2p
  server: Connection
  pubsubTopic: string
  /** Resolves with the reason when the server is gone. */
  ended: Promise<string>
  stop(): Promise<void>
}

export async function joinAsLightClient(
  multiaddr: string,
  network: NetworkOptions,
  steps: Steps,
): Promise<LightClient> {
  const pubsubTopic = chosenPubsubTopic(network)
  const metadata = anyNetworkOf(network.clusterId ?? 0, 0, pubsubTopic)
  const host = await createHost({ key: generatePrivateKey(), client: ONLOOKER_NAME }, BASIC_SERVICES)
  await host.handle(METADATA_PROTOCOL, (stream) => void answerMetadata(stream, metadata).catch(() => {}))
  await host.start()
  const ended = new Promise<string>((resolve) =>
    host.addEventListener('peer:disconnect', () => resolve('connection closed')),
  )
  const server = await dialFirst(host, multiaddr, steps).catch(async (error: unknown) => {
    await host.stop()
    throw error
  })
  return { host, server, pubsubTopic, ended, stop: async () => host.stop() }
}
