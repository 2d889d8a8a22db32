// Loaded only with --relay, since libp2p doubles the memory of an idle daemon.

import type { Multiaddr } from '@multiformats/multiaddr'
import { parseEnode } from '../address/parse.js'
import { formatNodeRecord } from '../address/record.js'
import type { BridgeSettings } from '../bridge/bridge.js'
import { connectBridge } from '../bridge/connect/index.js'
import { mailserverAt, storeNodeAt } from '../bridge/connect/servers.js'
import type { Journal } from '../bridge/outbox/journal.js'
import type { Routes } from '../bridge/routes.js'
import type { HistoryServers } from '../bridge/sides.js'
import { parseTopic } from '../envelope/topic.js'
import { groupByPeer, parseMultiaddrs } from '../waku2/address.js'
import { Certificate } from '../waku2/certificate.js'
import { V2Node } from '../waku2/node.js'
import { RecordBook } from '../waku2/peer-exchange/book.js'
import { startLightServices } from './light-services.js'
import { type Core, externalIp, type MailParts, type V2Parts } from './parts.js'
import type { Settings } from './settings/definition.js'
import { shifted } from './settings/resolve.js'
import { routesOf } from './settings/routing.js'
import { keepBackOffs } from './stored-back-offs.js'
import { keepOwnRecord } from './stored-record.js'

export { findV2Peers } from './v2-discovery.js'

function peersIn(texts: readonly string[]): Multiaddr[][] {
  return groupByPeer(texts.flatMap((text) => parseMultiaddrs(text)))
}

function bridgeSettings({ settings, doubted }: Core, routes: Routes): BridgeSettings {
  const only = new Set(settings.bridgeTopic.map((topic) => parseTopic(topic)))
  const never = new Set(settings.bridgeExcludeTopic.map((topic) => parseTopic(topic)))
  const chosen = settings.bridgeDirection.replaceAll('-', '_')
  return {
    ...settings,
    routes,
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
  const routes = routesOf(settings)
  const { websocketPort } = settings
  const certificate = certificateOf(settings)
  const node = new V2Node({
    key,
    network: routes.network,
    notesTopic: routes.pubsubTopic,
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
    restartWait: settings.relayRestartWait,
    nameServers: settings.dnsAddrsNameServer,
  })
  keepBackOffs(core, node)
  const book = new RecordBook(node.links, clock)
  const services = await startLightServices(core, {
    node,
    routes,
    mail,
    book,
    publish: (published, { id }) => publisher.push(published, id),
  })
  const { bridge, publisher, onPeersNamed } = await connectBridge(legacy, node, bridgeSettings(core, routes), {
    services: { filter: services.filter, history: services.store?.history },
    namedTopics: settings.bridgeTopic.map((topic) => parseTopic(topic)),
    servers: serversOf(core, node),
    journal,
    sealer,
    clock,
    log,
  })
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
    book,
    async start() {
      await node.start()
      const offered = (['relay', 'store', 'filter', 'lightpush'] as const).filter((service) => settings[service])
      const record = await keepOwnRecord(core, key, {
        multiaddrs: node.multiaddrs,
        network: node.network,
        services: offered,
      })
      if (services.peerExchange !== undefined) services.peerExchange.ownRecord = record
      return formatNodeRecord(record)
    },
    onPeersNamed,
    changeStatic: (before, after) => node.dialler.changeStatic(peersIn(before), peersIn(after)),
  }
}
