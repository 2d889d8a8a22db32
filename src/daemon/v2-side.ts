// Loaded only with --relay, since libp2p doubles the memory of an idle daemon.
import type { Multiaddr } from '@multiformats/multiaddr'
import { asBuffer } from '../base/bytes.js'
import { PeerFinder } from '../base/peer-finder.js'
import { isOnlooker } from '../base/version.js'
import type { BridgeSettings } from '../bridge/bridge.js'
import { connectBridge } from '../bridge/connect/index.js'
import type { Journal } from '../bridge/outbox/journal.js'
import { parseTopic } from '../envelope/topic.js'
import type { NodeRecord } from '../rlpx/discovery/enr.js'
import { parseMultiaddr, peerIdOfKey, unpackMultiaddrs } from '../waku2/address.js'
import { ipPart } from '../waku2/host.js'
import { V2Node } from '../waku2/node.js'
import { networkOf } from '../waku2/sharding.js'
import { discoversLegacyPeers } from './legacy-side.js'
import { type Core, externalIp, type V2Parts } from './parts.js'
import type { Settings } from './settings/definition.js'
import { at, type Resolved, shifted } from './settings/resolve.js'
import { treeSearch } from './tree-search.js'

export function checkMultiaddrs({ settings, places }: Resolved): void {
  for (const address of settings.staticnodeV2) at(places.get('staticnodeV2') ?? '', () => parseMultiaddr(address))
}

function bridgeSettings(settings: Settings, pubsubTopic: string): BridgeSettings {
  const only = new Set(settings.bridgeTopic.map((topic) => parseTopic(topic)))
  const never = new Set(settings.bridgeExcludeTopic.map((topic) => parseTopic(topic)))
  const chosen = settings.bridgeDirection.replaceAll('-', '_')
  return {
    ...settings,
    pubsubTopic,
    allows: (direction, topic) =>
      (chosen === 'both' || chosen === direction) &&
      (topic === undefined || ((only.size === 0 || only.has(topic)) && !never.has(topic))),
  }
}

/** Starts the bridge, and leaves the node for the caller to start, once everything that stores messages is in place. */
export async function createV2Side(core: Core, key: Buffer, journal: Journal): Promise<V2Parts> {
  const { settings, clock, log, legacy, sealer } = core
  const network = networkOf(settings.clusterId, settings.shard, settings.bridgePubsubTopic)
  const { websocketPort } = settings
  const node = new V2Node({
    key,
    network,
    clock,
    log,
    listening: {
      address: settings.listenAddress,
      tcpPort: shifted(settings.libp2pTcpPort, settings),
      websocketPort: websocketPort === undefined ? undefined : shifted(websocketPort, settings),
      externalIp: externalIp(settings),
    },
    maxMessageSize: settings.maxV2MessageSize,
    maxPeers: settings.maxV2Peers,
    pingInterval: settings.pingInterval,
    nameServers: settings.dnsAddrsNameServer,
  })
  const { bridge, onPeersNamed } = await connectBridge(legacy, node, bridgeSettings(settings, network.pubsubTopic), {
    journal,
    sealer,
    clock,
    log,
  })
  core.onStop(() => bridge.stop())
  // Even a bridge towards legacy alone has to see what other bridges deliver there.
  legacy.requirements.want(
    bridge,
    settings.bridgeTopic.length > 0 ? settings.bridgeTopic.map((topic) => parseTopic(topic)) : 'all-unless-light',
  )
  return { node, bridge, onPeersNamed, addStatic: (address) => node.addStatic(parseMultiaddr(address)) }
}

/** None if the record says that the node is no relay, or is on another cluster. */
function addressesIn({ publicKey, enode, entries }: NodeRecord, clusterId: number): Multiaddr[] {
  const [flags, sharding, packed] = [
    entries.get('waku2'),
    entries.get('rs') ?? entries.get('rsv'),
    entries.get('multiaddrs'),
  ]
  if (flags instanceof Uint8Array && (flags[0] & 1) === 0) return []
  if (sharding instanceof Uint8Array && sharding[0] * 256 + sharding[1] !== clusterId) return []
  const id = peerIdOfKey(publicKey)
  const direct = enode === undefined ? [] : [parseMultiaddr(`${ipPart(enode.host)}/tcp/${enode.port}/p2p/${id}`)]
  return [...direct, ...(packed instanceof Uint8Array ? unpackMultiaddrs(asBuffer(packed), id) : [])]
}

export function findV2Peers(core: Core, { node, addStatic, onPeersNamed }: V2Parts): void {
  const { settings, clock } = core
  for (const address of settings.staticnodeV2) addStatic(address)
  onPeersNamed({ legacy: discoversLegacyPeers(settings), v2: settings.dnsDiscoveryV2.length > 0 })
  if (settings.dnsDiscoveryV2.length === 0) return
  const finder: PeerFinder<Multiaddr[]> = new PeerFinder({
    clock,
    target: settings.targetPeers,
    peerCount: () => node.subscribers.filter((id) => !isOnlooker(node.links.get(id)?.client ?? '')).length,
    dial: (addresses) => node.dial(addresses),
    search: treeSearch(core, settings.dnsDiscoveryV2, (record) => {
      const addresses = addressesIn(record, node.network.clusterId)
      if (addresses.length > 0) finder.offer(peerIdOfKey(record.publicKey), addresses)
    }),
  })
  finder.start()
  core.onStop(() => finder.stop())
}
