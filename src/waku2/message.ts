import { asBuffer, EMPTY, fromKey, writeText } from '../base/bytes.js'
import { attempt, MalformedError } from '../base/errors.js'
import { sha256KeyOfParts } from '../crypto/sha256.js'
import {
  fieldSize,
  fieldSpans,
  isPadded,
  messageType,
  varint64,
  varintBits,
  varintSize,
  writeBytes,
  writeLength,
  writeNumber,
  writeNumber64,
  zigZag,
} from './protobuf.js'

/** 14/WAKU2-MESSAGE. */
export interface WakuMessage {
  payload: Uint8Array
  contentTopic: string
  version?: number
  /** Nanoseconds since 1970. */
  timestamp?: bigint
  meta?: Uint8Array
  rateLimitProof?: Uint8Array
  ephemeral?: boolean
}

/** A valid message on one pubsub topic, with the bytes that carry it. */
export interface Published {
  pubsubTopic: string
  message: WakuMessage
  data: Uint8Array
}

const MAX_META_SIZE = 64
export const DEFAULT_MAX_MESSAGE_SIZE = 150 * 1024

const Field = { payload: 1, contentTopic: 2, version: 3, timestamp: 10, meta: 11, rateLimitProof: 21, ephemeral: 31 }

export const WAKU_MESSAGE = messageType({
  payload: [Field.payload, 'bytes'],
  contentTopic: [Field.contentTopic, 'string'],
  version: [Field.version, 'uint32'],
  timestamp: [Field.timestamp, 'sint64'],
  meta: [Field.meta, 'bytes'],
  rateLimitProof: [Field.rateLimitProof, 'bytes'],
  ephemeral: [Field.ephemeral, 'bool'],
})

const RATE_LIMIT_PROOF = messageType({
  proof: [1, 'bytes'],
  merkleRoot: [2, 'bytes'],
  epoch: [3, 'bytes'],
  shareX: [4, 'bytes'],
  shareY: [5, 'bytes'],
  nullifier: [6, 'bytes'],
  rlnIdentifier: [7, 'bytes'],
})

// All tags, lengths and numbers together.
const MOST_OVERHEAD = 48
const int64Bytes = new Uint8Array(8)
const int64 = new DataView(int64Bytes.buffer)

export function encodeWakuMessage(message: WakuMessage): Buffer {
  const { payload, contentTopic, version, timestamp, meta, rateLimitProof, ephemeral } = message
  const topicSize = Buffer.byteLength(contentTopic)
  const out = Buffer.allocUnsafe(
    payload.length + topicSize + (meta?.length ?? 0) + (rateLimitProof?.length ?? 0) + MOST_OVERHEAD,
  )
  // proto3 leaves the first two out when they are empty.
  let at = payload.length > 0 ? writeBytes(out, 0, Field.payload, payload) : 0
  if (topicSize > 0) at = writeLength(out, at, Field.contentTopic, topicSize)
  at = writeText(out, at, contentTopic)
  if (version !== undefined) at = writeNumber(out, at, Field.version, version)
  if (timestamp !== undefined) at = writeNumber64(out, at, Field.timestamp, zigZag.encode(timestamp))
  if (meta !== undefined) at = writeBytes(out, at, Field.meta, meta)
  if (rateLimitProof !== undefined) at = writeBytes(out, at, Field.rateLimitProof, rateLimitProof)
  if (ephemeral !== undefined) at = writeNumber(out, at, Field.ephemeral, Number(ephemeral))
  return out.subarray(0, at)
}

/** Throws a MalformedError that gives the byte offset. */
export function decodeWakuMessage(data: Uint8Array): WakuMessage {
  const bytes = asBuffer(data)
  const message: WakuMessage = { payload: EMPTY, contentTopic: '' }
  for (const span of fieldSpans(WAKU_MESSAGE, bytes)) {
    const { number, body, end } = span
    if (number === Field.payload) message.payload = bytes.subarray(body, end)
    else if (number === Field.contentTopic) message.contentTopic = bytes.toString('utf8', body, end)
    else if (number === Field.version) message.version = varintBits(bytes, span)
    else if (number === Field.timestamp) message.timestamp = zigZag.decode(varint64(bytes, span))
    else if (number === Field.meta) message.meta = bytes.subarray(body, end)
    else if (number === Field.rateLimitProof) message.rateLimitProof = bytes.subarray(body, end)
    else if (number === Field.ephemeral) message.ephemeral = varint64(bytes, span) > 0n
  }
  return message
}

/** The deterministic message hash, as a Map key. */
export function messageKey(pubsubTopic: string, message: WakuMessage): string {
  const { payload, contentTopic, meta = EMPTY, timestamp } = message
  if (timestamp !== undefined) int64.setBigInt64(0, timestamp)
  return sha256KeyOfParts([pubsubTopic, payload, contentTopic, meta, timestamp === undefined ? EMPTY : int64Bytes])
}

export function messageHash(pubsubTopic: string, message: WakuMessage): Buffer {
  return fromKey(messageKey(pubsubTopic, message))
}

export function isEmpty({ payload, contentTopic }: WakuMessage): boolean {
  return payload.length === 0 || contentTopic === ''
}

/** Why relay peers would reject the message, if they would. */
export function flawOf(message: WakuMessage): string | undefined {
  if (message.payload.length === 0) return 'its payload is empty'
  if (message.contentTopic === '') return 'its content topic is empty'
  if ((message.meta?.length ?? 0) > MAX_META_SIZE) return `its meta has more than ${MAX_META_SIZE} bytes`
  return undefined
}

/**
 * Why some relays would reject a message that `decodeWakuMessage` reads, if they would. Go relays pass such a message
 * on, but nwaku or js-waku cannot decode it, and blames whoever has forwarded it.
 */
export function flawInEncoding(data: Uint8Array): string | undefined {
  for (const span of fieldSpans(WAKU_MESSAGE, data)) {
    const { number, body, end } = span
    if (isPadded(data, span)) return `its field ${number} has a padded varint`
    if (number === Field.version && varintBits(data, span, 32) > 0) return 'its version has more than 32 bits'
    if (number === Field.ephemeral && varint64(data, span) > 1n) return 'its ephemeral flag is neither 0 nor 1'
    const isProof = number === Field.rateLimitProof
    if (isProof && attempt(() => fieldSpans(RATE_LIMIT_PROOF, data.subarray(body, end))) instanceof MalformedError)
      return 'its rate limit proof is no protobuf'
  }
  return undefined
}

/** The size of the gossipsub frame that carries an encoded message alone, with its length prefix. */
export function frameSize(pubsubTopic: string, messageSize: number): number {
  const rpc = fieldSize(fieldSize(messageSize) + fieldSize(Buffer.byteLength(pubsubTopic)))
  return varintSize(rpc) + rpc
}
