import type { Envelope } from '../../envelope/envelope.js'
import type { Protocol } from '../../rlpx/p2p.js'
import type { StatusOptions } from '../options.js'
import type { Packet } from '../packets.js'

export type DialectName = 'waku/0' | 'waku/1' | 'shh/6'

export interface DecodeLimits {
  maxRlpDepth: number
  maxTopicInterest: number
}

/** All that differs between the legacy protocols. Decoders throw a MalformedError. */
export interface Dialect extends Protocol {
  id: DialectName
  /** Leaves out the options that the dialect lacks. */
  encodeStatus(options: StatusOptions): Buffer
  decodeStatus(rlp: Buffer, limits: DecodeLimits): StatusOptions
  encodeUpdate(options: StatusOptions): Packet[]
  /** Undefined if `code` is not one of the dialect's updates. */
  decodeUpdate(code: number, rlp: Buffer, limits: DecodeLimits): StatusOptions | undefined
  /** The P2P Message packets that carry these envelopes. */
  encodeP2pMessages(envelopes: readonly Buffer[]): Buffer[]
  decodeP2pMessage(rlp: Buffer): Iterator<Envelope, void>
}
