// Joins the bridge to the real nodes.

import type { Topic } from '../../envelope/topic.js'
import type { LegacyNode } from '../../waku0/node.js'
import type { V2Node } from '../../waku2/node.js'
import { Bridge, type BridgeParts, type BridgeSettings } from '../bridge.js'
import { LegacyConnection } from './legacy.js'
import { Publisher } from './publisher.js'
import { V2Connection } from './v2.js'
import type { V2Services } from './v2-end-points.js'
import { WantedTopics } from './wanted-topics.js'

export interface ConnectedBridge {
  bridge: Bridge
  publisher: Publisher
  /**
   * To be called once the static peers have been added, with whether each side also discovers peers. Until then, every
   * message waits for a relay.
   */
  onPeersNamed(discovers: { legacy: boolean; v2: boolean }): void
}

/** Starts a bridge between two nodes that have no peers yet. */
export async function connectBridge(
  legacyNode: LegacyNode,
  v2Node: V2Node,
  settings: BridgeSettings,
  parts: Omit<BridgeParts, 'legacy' | 'v2'> & { services: V2Services; namedTopics: readonly Topic[] },
): Promise<ConnectedBridge> {
  const legacy = new LegacyConnection(legacyNode, settings.sealPow, parts.clock)
  const wanted = new WantedTopics({
    routes: settings.routes,
    named: parts.namedTopics,
    crossesToLegacy: (topic) => settings.allows('v2_to_v1', topic),
    legacy: legacyNode,
    filter: parts.services.filter,
  })
  const v2 = new V2Connection(v2Node, parts.services, settings.routes, parts.clock, wanted)
  const bridge = new Bridge(settings, { ...parts, legacy, v2 })
  await bridge.start()
  legacy.connect(bridge)
  v2.connect(bridge)
  return {
    bridge,
    publisher: new Publisher(v2Node, bridge, parts.services, parts.clock),
    onPeersNamed(discovers) {
      legacy.seeksRelays = discovers.legacy
      v2.seeksRelays = discovers.v2
      for (const way of Object.values(bridge.ways)) way.onParties()
    },
  }
}
