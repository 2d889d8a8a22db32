import { hex0x } from '../base/bytes.js'
import type { Envelope } from '../envelope/envelope.js'
import type { OpenedPayload } from '../envelope/payload.js'
import { formatTopic } from '../envelope/topic.js'

export const ENCODINGS = ['hex', 'base64'] as const
export type Encoding = (typeof ENCODINGS)[number]

/** As the API returns it. */
export interface FilterMessage {
  sig?: string
  ttl: number
  timestamp: number
  topic: string
  payload: string
  padding: string
  pow: number
  hash: string
  recipientPublicKey?: string
}

export function filterMessage(
  envelope: Envelope,
  { signer, payload, padding }: OpenedPayload,
  recipient: Buffer | undefined,
  encoding: Encoding,
): FilterMessage {
  const encode = (bytes: Buffer): string => (encoding === 'hex' ? hex0x(bytes) : bytes.toString('base64'))
  return {
    sig: signer && encode(signer),
    ttl: envelope.ttl,
    timestamp: envelope.sent,
    topic: formatTopic(envelope.topic),
    payload: encode(payload),
    padding: encode(padding),
    // A P2P Message may have a ttl of 0, and JSON has no infinity.
    pow: Math.min(envelope.pow, Number.MAX_VALUE),
    hash: encode(envelope.hash),
    recipientPublicKey: recipient && encode(recipient),
  }
}
