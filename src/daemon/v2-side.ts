// Loaded only with --relay, since libp2p doubles the memory of an idle daemon.
import type { Multiaddr } from '@multiformats/multiaddr'
import type { NodeRecord } from '../address/record.js'
import { PeerFinder } from '../base/peer-finder.js'
import { isOnlooker } from '../base/version.js'
import type { BridgeSettings } from '../bridge/bridge.js'
import { connectBridge } from '../bridge/connect/index.js'
import type { Journal } from '../bridge/outbox/journal.js'
import { parseTopic } from '../envelope/topic.js'
import { groupByPeer, multiaddrsIn, parseMultiaddrs, peerIdOfKey } from '../waku2/address.js'
import { V2Node } from '../waku2/node.js'
import { networkOf } from '../waku2/sharding.js'
import { discoversLegacyPeers } from './legacy-side.js'
import { type Core, externalIp, type V2Parts } from './parts.js'
import { shifted } from './settings/resolve.js'
import { treeSearch } from './tree-search.js'

function peersIn(texts: readonly string[]): Multiaddr[][] {
  return groupByPeer(texts.flatMap((text) => parseMultiaddrs(text)))
}

function bridgeSettings({ settings, doubted }: Core, pubsubTopic: string): BridgeSettings {
  const only = new Set(settings.bridgeTopic.map((topic) => parseTopic(topic)))
  const never = new Set(settings.bridgeExcludeTopic.map((topic) => parseTopic(topic)))
  const chosen = settings.bridgeDirection.replaceAll('-', '_')
  return {
    ...settings,
    pubsubTopic,
    sparesEarlier: { byAge: doubted.has('maxOutboxAge'), bySize: doubted.has('maxOutboxSize') },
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
  const { bridge, onPeersNamed } = await connectBridge(legacy, node, bridgeSettings(core, network.pubsubTopic), {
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
  return {
    node,
    bridge,
    onPeersNamed,
    changeStatic: (before, after) => node.changeStatic(peersIn(before), peersIn(after)),
  }
}

/** None if the record says that the node is no relay, or is on another cluster. */
function addressesIn(record: NodeRecord, clusterId: number): Multiaddr[] {
  const { entries } = record
  const [flags, sharding] = [entries.get('waku2'), entries.get('rs') ?? entries.get('rsv')]
  if (flags instanceof Uint8Array && (flags[0] & 1) === 0) return []
  if (sharding instanceof Uint8Array && sharding[0] * 256 + sharding[1] !== clusterId) return []
  return multiaddrsIn(record)
}

export function findV2Peers(core: Core, { node, onPeersNamed }: V2Parts): void {
  const { settings, clock } = core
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
