// The packets that all three dialects share.
import { asBytes, asList, asUint, decodeRlp, encodeRlp } from '../base/rlp.js'

export const Code = {
  status: 0,
  messages: 1,
  batchAck: 11,
  messageResponse: 12,
  /** Ours alone, and sent only to other waku-bridge daemons. */
  note: 100,
  requestComplete: 125,
  p2pRequest: 126,
  p2pMessage: 127,
} as const

export interface Packet {
  code: number
  rlp: Buffer
}

export interface EnvelopeError {
  hash: Buffer
  code: number
  description: string
}

export interface MessageResponse {
  /** Keccak-256 of the Messages packet. */
  batch: Buffer
  errors: EnvelopeError[]
}

/** The specification defines only the first. */
export const ErrorCode = { time: 1, other: 2 } as const

const RESPONSE_VERSION = 1

export function encodeMessageResponse({ batch, errors }: MessageResponse): Buffer {
  return encodeRlp([
    RESPONSE_VERSION,
    [batch, errors.map(({ hash, code, description }) => [hash, code, Buffer.from(description)])],
  ])
}

/** Undefined for a version that we do not know. */
export function decodeMessageResponse(rlp: Buffer, maxDepth?: number): MessageResponse | undefined {
  const [version, response] = asList(decodeRlp(rlp, 'a Message Response', { maxDepth }), 'a Message Response')
  if (asUint(version, 'the version') !== RESPONSE_VERSION) return undefined
  const [batch, errors] = asList(response, 'the response')
  return {
    batch: asBytes(batch, "the batch's hash", 32),
    errors: asList(errors, 'the errors').map((error) => {
      const [hash, code, description] = asList(error, 'an error')
      return {
        hash: asBytes(hash, "an envelope's hash"),
        code: asUint(code, 'an error code', 8),
        description: asBytes(description, 'a description').toString('utf8', 0, 200),
      }
    }),
  }
}

export function encodeBatchAck(batch: Buffer): Buffer {
  return encodeRlp(batch)
}

export function decodeBatchAck(rlp: Buffer): Buffer {
  return asBytes(decodeRlp(rlp, 'a Batch Ack'), "the batch's hash", 32)
}
