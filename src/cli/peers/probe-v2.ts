import type { Connection, Libp2p } from '@libp2p/interface'
import type { Multiaddr } from '@multiformats/multiaddr'
import { deferred } from '../../base/deferred.js'
import { createResolver } from '../../base/net.js'
import { ONLOOKER_NAME } from '../../base/version.js'
import { generatePrivateKey } from '../../crypto/secp256k1.js'
import { parseMultiaddrs, resolveMultiaddr } from '../../waku2/address.js'
import { BASIC_SERVICES, createHost, timeOf } from '../../waku2/host.js'
import { answerMetadata, METADATA_PROTOCOL, type Metadata, requestMetadata } from '../../waku2/metadata/index.js'
import { exchangePing, PING_PROTOCOL } from '../../waku2/ping.js'
import type { Steps } from './steps.js'

export interface V2Findings {
  peerId: string
  client: string | undefined
  protocols: string[]
  muxer: string | undefined
  /** Missing if the peer lacks the protocol. */
  metadata: Metadata | undefined
  roundTrip: number | undefined
  /** By how many seconds its clock is ahead of ours, if it shows that. */
  ahead: number | undefined
}

const NO_CLUSTER: Metadata = { clusterId: undefined, shards: [] }

/** Each address is tried when those before it have failed. */
export function dialFirst(
  host: Pick<Libp2p, 'dial'>,
  text: string,
  steps: Steps,
  nameServers: readonly string[] = [],
): Promise<Connection> {
  const [first, ...others] = parseMultiaddrs(text, { needsId: false })
  const connect = async (address: Multiaddr): Promise<Connection> => {
    const [found] = await steps.run('the DNS look-up', () =>
      resolveMultiaddr(address, createResolver(nameServers), nameServers.length > 0),
    )
    return steps.run('the libp2p connection', () => host.dial(found))
  }
  return others.reduce((connecting, address) => connecting.catch(() => connect(address)), connect(first))
}

export async function probeV2(text: string, steps: Steps, nameServers: readonly string[] = []): Promise<V2Findings> {
  // It does not relay, so that no peer keeps a score for it.
  const host = await createHost({ key: generatePrivateKey(), client: ONLOOKER_NAME }, BASIC_SERVICES)
  const theirs = deferred<Metadata | undefined>()
  // A peer drops a node of another cluster, so its question is answered with its own answer.
  await host.handle(
    METADATA_PROTOCOL,
    async (stream) => void (await answerMetadata(stream, (await theirs.promise) ?? NO_CLUSTER).catch(() => {})),
  )
  await host.start()
  try {
    const connection = await dialFirst(host, text, steps, nameServers)
    theirs.resolve(requestMetadata(connection, NO_CLUSTER).catch(() => undefined))
    const identity = await steps.run('identify', () => host.services.identify.identify(connection))
    const [{ agentVersion, protocols }, time] = [identity, timeOf(identity)]
    const ahead = time && (time - Date.now()) / 1000
    const metadata = await steps.run('the metadata exchange', () => theirs.promise)
    const startedAt = performance.now()
    const answered =
      protocols.includes(PING_PROTOCOL) && (await steps.run('ping', () => exchangePing(connection).then(() => true)))
    const roundTrip = answered ? performance.now() - startedAt : undefined
    return {
      peerId: connection.remotePeer.toString(),
      client: agentVersion,
      protocols,
      muxer: connection.multiplexer,
      metadata,
      roundTrip,
      ahead,
    }
  } finally {
    await host.stop()
  }
}
