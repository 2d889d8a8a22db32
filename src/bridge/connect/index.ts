// Joins the bridge to the real nodes.
import type { LegacyNode } from '../../waku0/node.js'
import type { V2Node } from '../../waku2/node.js'
import { Bridge, type BridgeParts, type BridgeSettings } from '../bridge.js'
import { LegacyConnection } from './legacy.js'
import { V2Connection } from './v2.js'

export interface ConnectedBridge {
  bridge: Bridge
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
  parts: Omit<BridgeParts, 'legacy' | 'v2'>,
): Promise<ConnectedBridge> {
  const legacy = new LegacyConnection(legacyNode, settings.sealPow, parts.clock)
  const v2 = new V2Connection(v2Node)
  const bridge = new Bridge(settings, { ...parts, legacy, v2 })
  await bridge.start()
  legacy.connect(bridge)
  v2.connect(bridge)
  return {
    bridge,
    onPeersNamed(discovers) {
      legacy.seeksRelays = discovers.legacy
      v2.seeksRelays = discovers.v2
      for (const way of Object.values(bridge.ways)) way.onParties()
    },
  }
}
