import { LONGEST_LIST_HEADER } from '../base/rlp.js'
import type { RlpxLimits } from '../rlpx/server.js'
import type { DecodeLimits } from './dialects/index.js'

export interface LegacyLimits extends RlpxLimits, DecodeLimits {
  maxOutboundPacketSize: number
  maxEnvelopeSize: number
  maxPoolSize: number
}

// Go nodes hang up on a larger packet.
const GO_PACKET_SIZE = 2 ** 20

/** The largest envelope that can go to a peer of another implementation, in a packet of its own. */
export function largestSendable({ maxOutboundPacketSize }: Pick<LegacyLimits, 'maxOutboundPacketSize'>): number {
  return Math.max(maxOutboundPacketSize, GO_PACKET_SIZE) - LONGEST_LIST_HEADER
}

/** No implementation can be set to take a larger one. */
export const LARGEST_ENVELOPE = 10 * 2 ** 20

export const DEFAULT_POW = 0.002

export const DEFAULT_LEGACY_LIMITS: LegacyLimits = {
  handshakeTimeout: 10,
  maxHandshakes: 64,
  maxPeers: 200,
  maxEarlyPacketSize: 128 * 1024,
  maxInboundPacketSize: 16 * 2 ** 20,
  maxInboundBuffer: 128 * 2 ** 20,
  pingInterval: 10,
  banTime: 600,
  maxRlpDepth: 16,
  maxTopicInterest: 10_000,
  maxOutboundPacketSize: 2 ** 20,
  maxEnvelopeSize: 2 ** 20,
  maxPoolSize: 256 * 2 ** 20,
}
