import { isIP } from 'node:net'
import type { Enode } from '../address/enode.js'
import { parseEnode, parseNodeId } from '../address/parse.js'
import type { Clock } from '../base/clock.js'
import type { Logger } from '../base/log.js'
import { reachableAddresses } from '../base/net.js'
import { PeerFinder } from '../base/peer-finder.js'
import { roleOf } from '../bridge/connect/legacy-parties.js'
import { Discv4 } from '../rlpx/discovery/discv4.js'
import { LegacyNode } from '../waku0/node.js'
import { type Core, externalIp } from './parts.js'
import type { Settings } from './settings/definition.js'
import { shifted } from './settings/resolve.js'
import { treeSearch } from './tree-search.js'

export function createLegacyNode(settings: Settings, key: Buffer, clock: Clock, log: Logger): LegacyNode {
  const node = new LegacyNode({
    key,
    clock,
    log,
    pow: settings.wakuV1Pow,
    light: settings.light,
    selective: settings.wakuV1TopicInterest,
    confirmations: settings.confirmations,
    packetLimits: { ip: settings.rateLimitIp, peer: settings.rateLimitPeer, topic: settings.rateLimitTopic },
    byteLimits: {
      ip: settings.rateLimitIpBytes,
      peer: settings.rateLimitPeerBytes,
      topic: settings.rateLimitTopicBytes,
    },
    rateLimitExempt: settings.rateLimitAllow.map((entry) => (isIP(entry) === 0 ? parseNodeId(entry) : entry)),
    accountingEpoch: settings.accountingEpoch,
    limits: settings,
  })
  for (const peer of settings.trustedPeer) node.trust(parseNodeId(peer))
  return node
}

/** Returns our own enode. */
export async function listenForLegacyPeers({ settings, legacy }: Core): Promise<Enode> {
  const port = await legacy.server.listen(settings.listenAddress, shifted(settings.devp2pTcpPort, settings))
  const host = externalIp(settings) ?? reachableAddresses(settings.listenAddress)[0]
  return { id: legacy.server.id, host, port, udpPort: settings.bootnode.length > 0 ? port : undefined }
}

export function discoversLegacyPeers({ bootnode, dnsDiscoveryV1 }: Settings): boolean {
  return bootnode.length > 0 || dnsDiscoveryV1.length > 0
}

export async function findLegacyPeers(core: Core, key: Buffer, self: Enode): Promise<void> {
  const { settings, legacy, clock } = core
  if (!discoversLegacyPeers(settings)) return

  const offer = (enode: Enode | undefined): void => enode && finder.offer(enode.id, enode)
  const bootNodes = settings.bootnode.map(parseEnode)
  const discv4 = bootNodes.length > 0 ? new Discv4(key, settings.listenAddress, clock, offer) : undefined
  const searchTrees = treeSearch(core, settings.dnsDiscoveryV1, ({ enode }) => offer(enode))
  const finder = new PeerFinder<Enode>({
    clock,
    target: settings.targetPeers,
    peerCount: () => legacy.peers.filter((peer) => ['relay', 'bridge'].includes(roleOf(peer, legacy))).length,
    dial: async (enode) => legacy.server.wouldDial(enode.id) && legacy.server.dial(enode),
    search() {
      searchTrees()
      void discv4?.round(bootNodes)
    },
  })
  await discv4?.start(self)
  finder.start()
  core.onStop(() => {
    finder.stop()
    discv4?.stop()
  })
}
