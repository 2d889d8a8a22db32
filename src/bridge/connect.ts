// Joins the bridge to the real nodes.
import { type Clock, unixSeconds } from '../base/clock.js'
import type { Envelope } from '../envelope/envelope.js'
import { admit } from '../waku0/admission.js'
import type { LegacyNode } from '../waku0/node.js'
import type { V2Node } from '../waku2/node.js'
import { Bridge, type BridgeParts, type BridgeSettings } from './bridge.js'
import type { LegacySide } from './sides.js'

function legacySide(node: LegacyNode, sealPow: number, clock: Clock): LegacySide {
  const { relay } = node
  /** Bounded by the lanes' windows. */
  const awaited = new Map<string, { expiry: number; settle(read: boolean): void }>()
  node.on('progress', (key, progress) => {
    const waiter = awaited.get(key)
    // A peer that read it only after its expiry has dropped it.
    if (waiter === undefined || !(progress === 'gone' || (progress === 'read' && unixSeconds(clock) <= waiter.expiry)))
      return
    awaited.delete(key)
    waiter.settle(progress === 'read')
  })

  function isWanted({ topic }: Envelope, pow: number): boolean {
    for (const { sender, connection } of relay.peers)
      if (connection.isOpen && sender.route(topic, pow) !== undefined) return true
    return false
  }

  const hasPeerFor = (pow: number): boolean =>
    node.peers.some(({ sessions }) => sessions.some(({ terms }) => terms !== undefined && terms.pow <= pow))
  // A peer that demands more than we seal with would get nothing, so messages wait as if it were not there.
  const hasTakers = (): boolean => node.hasReaders || hasPeerFor(sealPow)

  return {
    hasTakers,
    accepts(envelope) {
      const admission = admit(envelope, unixSeconds(clock), node.postingRules)
      // If it is too weak for every peer, and a new seal is not, the message is sealed rather than lost.
      return admission.accepted && (admission.pow >= sealPow || hasPeerFor(admission.pow) || !hasPeerFor(sealPow))
    },
    async send(envelope, ephemeral) {
      const { key, expiry } = envelope
      const known = relay.pool.find(key) !== undefined
      const admission = node.post(envelope, ephemeral ? 'bridge-ephemeral' : 'bridge')
      if (!admission.accepted) return admission.reason === 'too-large' ? 'too-large' : 'in-doubt'
      const hadReaders = node.hasReaders
      const wanted = isWanted(envelope, admission.pow)
      const read = wanted && (known || (await new Promise<boolean>((settle) => awaited.set(key, { expiry, settle }))))
      // An archive that fails reports that itself, and is no reader until it works again.
      if (hadReaders) await relay.stored()?.catch(() => {})
      return read || (wanted ? hadReaders && node.hasReaders : hasTakers()) ? 'taken' : 'in-doubt'
    },
  }
}

/** Starts a bridge between two nodes that have no peers yet. */
export async function connectBridge(
  legacy: LegacyNode,
  v2: V2Node,
  settings: BridgeSettings,
  parts: Omit<BridgeParts, 'legacy' | 'v2'>,
): Promise<Bridge> {
  const bridge = new Bridge(settings, {
    ...parts,
    legacy: legacySide(legacy, settings.sealPow, parts.clock),
    v2: { hasTakers: () => v2.subscribers.length > 0, fits: (size) => v2.fits(size), send: (data) => v2.publish(data) },
  })
  await bridge.start()
  legacy.relay.keepers.add({
    take: (envelope, origin) => origin.startsWith('bridge') || bridge.fromLegacy(envelope),
    flushed: () => parts.journal.flushed(),
  })
  legacy.on('audience', () => bridge.onAudience())
  v2.on('audience', () => bridge.onAudience())
  v2.on('message', (message, data) => bridge.fromV2(message, data))
  v2.on('tooLarge', () => bridge.ledger.drop('too-large'))
  return bridge
}
