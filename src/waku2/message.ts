import { asBuffer, EMPTY } from '../base/bytes.js'
import { sha256 } from '../crypto/sha256.js'
import { decodeFields, fromLong, toLong, varintSize, WAKU_MESSAGE } from './protobuf.js'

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

export function encodeWakuMessage(message: WakuMessage): Buffer {
  const { payload, contentTopic, version, timestamp, meta, rateLimitProof, ephemeral } = message
  const fields = {
    version,
    meta,
    rateLimitProof,
    ephemeral,
    // proto3 leaves these out when they are empty.
    payload: payload.length > 0 ? payload : undefined,
    contentTopic: contentTopic || undefined,
    timestamp: timestamp === undefined ? undefined : toLong(timestamp),
  }
  return asBuffer(WAKU_MESSAGE.encode(fields).finish())
}

/** Throws a MalformedError that gives the byte offset. */
export function decodeWakuMessage(bytes: Uint8Array): WakuMessage {
  const { payload, contentTopic, version, timestamp, meta, rateLimitProof, ephemeral } = decodeFields(
    WAKU_MESSAGE,
    asBuffer(bytes),
  )
  const message: WakuMessage = {
    payload: payload instanceof Uint8Array ? payload : EMPTY,
    contentTopic: typeof contentTopic === 'string' ? contentTopic : '',
  }
  if (typeof version === 'number') message.version = version
  if (timestamp !== undefined) message.timestamp = fromLong(timestamp)
  if (meta instanceof Uint8Array) message.meta = meta
  if (rateLimitProof instanceof Uint8Array) message.rateLimitProof = rateLimitProof
  if (typeof ephemeral === 'boolean') message.ephemeral = ephemeral
  return message
}

/** The deterministic message hash. */
export function messageHash(pubsubTopic: string, message: WakuMessage): Buffer {
  const { payload, contentTopic, meta = EMPTY, timestamp } = message
  const time = timestamp === undefined ? EMPTY : Buffer.allocUnsafe(8)
  if (timestamp !== undefined) time.writeBigInt64BE(timestamp)
  return sha256(Buffer.concat([Buffer.from(pubsubTopic), payload, Buffer.from(contentTopic), meta, time]))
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

function fieldSize(length: number): number {
  return 1 + varintSize(length) + length
}

/** The size of the gossipsub frame that carries an encoded message alone, with its length prefix. */
export function frameSize(pubsubTopic: string, messageSize: number): number {
  const rpc = fieldSize(fieldSize(messageSize) + fieldSize(Buffer.byteLength(pubsubTopic)))
  return varintSize(rpc) + rpc
}
