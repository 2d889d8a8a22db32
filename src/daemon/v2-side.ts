// Loaded only with --relay, since libp2p doubles the memory of an idle daemon.
import type { Multiaddr } from '@multiformats/multiaddr'
import { parseEnode } from '../address/parse.js'
import type { NodeRecord } from '../address/record.js'
import { PeerFinder } from '../base/peer-finder.js'
import { isOnlooker } from '../base/version.js'
import type { BridgeSettings } from '../bridge/bridge.js'
import { connectBridge } from '../bridge/connect/index.js'
import { mailserverAt, storeNodeAt } from '../bridge/connect/servers.js'
import type { Journal } from '../bridge/outbox/journal.js'
import type { HistoryServers } from '../bridge/sides.js'
import { parseTopic } from '../envelope/topic.js'
import { groupByPeer, multiaddrsIn, parseMultiaddrs, peerIdOfKey } from '../waku2/address.js'
import { Certificate } from '../waku2/certificate.js'
import { V2Node } from '../waku2/node.js'
import { networkOf } from '../waku2/sharding.js'
import { discoversLegacyPeers } from './legacy-side.js'
import { startLightServices } from './light-services.js'
import { type Core, externalIp, type MailParts, type V2Parts } from './parts.js'
import type { Settings } from './settings/definition.js'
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

function serversOf({ settings, legacy, history, clock }: Core, node: V2Node): HistoryServers {
  const topics = settings.bridgeTopic.map((topic) => parseTopic(topic))
  return {
    legacy: settings.storenodeV1.map((text) =>
      mailserverAt(parseEnode(text), { node: legacy, client: history, topics }),
    ),
    v2: peersIn(settings.storenode).map((addresses) => storeNodeAt(addresses, node, clock)),
  }
}

function certificateOf(settings: Settings): Certificate | undefined {
  const { websocketSecureSupport, websocketSecureCertPath: certPath, websocketSecureKeyPath: keyPath } = settings
  return websocketSecureSupport && certPath && keyPath ? new Certificate(certPath, keyPath) : undefined
}

/** Starts the bridge, and leaves the node for the caller to start, once everything that stores messages is in place. */
export async function createV2Side(
  core: Core,
  key: Buffer,
  journal: Journal,
  mail: MailParts | undefined,
): Promise<V2Parts> {
  const { settings, clock, log, legacy, sealer } = core
  const network = networkOf(settings.clusterId, settings.shard, settings.bridgePubsubTopic)
  const { websocketPort } = settings
  const certificate = certificateOf(settings)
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
      domain: settings.dns4DomainName,
      announced: settings.extMultiaddr.flatMap((text) => parseMultiaddrs(text, { needsId: false })).map(String),
      certificate,
    },
    maxMessageSize: settings.maxV2MessageSize,
    maxPeers: settings.maxV2Peers,
    maxLightClients: settings.filter || settings.lightpush || settings.store ? settings.maxLightClients : 0,
    pingInterval: settings.pingInterval,
    nameServers: settings.dnsAddrsNameServer,
  })
  const services = await startLightServices(core, node, mail, (message, data, { id }) =>
    publisher.push(message, data, id),
  )
  const { bridge, publisher, onPeersNamed } = await connectBridge(
    legacy,
    node,
    bridgeSettings(core, network.pubsubTopic),
    {
      services: { filter: services.filter, history: services.store?.history },
      servers: serversOf(core, node),
      journal,
      sealer,
      clock,
      log,
    },
  )
  core.onStop(() => bridge.stop())
  services.store?.archivist.on('health', () => bridge.ways.v1_to_v2.onParties())
  // Even a bridge towards legacy alone has to see what other bridges deliver there.
  legacy.requirements.want(
    bridge,
    settings.bridgeTopic.length > 0 ? settings.bridgeTopic.map((topic) => parseTopic(topic)) : 'all-unless-light',
  )
  return {
    node,
    bridge,
    publisher,
    services,
    certificate,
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
