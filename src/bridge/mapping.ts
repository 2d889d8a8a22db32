// The crossing rules, as pure functions. Bridges agree without talking to each other because these do.
import { asBuffer, fromKey, uint32Bytes } from '../base/bytes.js'
import { sha256, sha256KeyOfParts } from '../crypto/sha256.js'
import { bitsFor, Envelope } from '../envelope/envelope.js'
import { type EnvelopeFields, MAX_UINT32, shortSize } from '../envelope/fields.js'
import type { SealOptions } from '../envelope/sealer.js'
import { formatTopic, type Topic } from '../envelope/topic.js'
import type { WakuMessage } from '../waku2/message.js'

export interface SealRules {
  ttl: number
  pow: number
  /** From `markOf`. */
  mark: number
}

export type Crossable =
  { crosses: true; topic: Topic } | { crosses: false; reason: 'other-content-topic' | 'other-version' | 'empty' }

export const NOT_CROSSING = {
  'other-content-topic': 'its content topic is not /waku/1/0x<8 hex digits>/rfc26',
  'other-version': 'its version is not 0 or 1',
  empty: 'its payload is empty',
}

export const DEFAULT_BRIDGE_TTL = 30
export const DEFAULT_SEAL_POW = 0.2

const META_TAG = Buffer.from('wk1e')
const META_SIZE = 16
const nonceBytes = Buffer.alloc(8)
/** In a second. */
export const NANOSECONDS = 1_000_000_000n
/** How many seconds a sealed envelope's sending time may be ahead of the clock. */
export const MAX_LEAD = 2
// A Go node whose clock is 10 s behind counts the ttl this much longer.
const TTL_MARGIN = 11

export function contentTopicOf(topic: Topic): string {
  return `/waku/1/${formatTopic(topic)}/rfc26`
}

export function topicOfContentTopic(contentTopic: string): Topic | undefined {
  const digits = /^\/waku\/1\/0x([\da-fA-F]{8})\/rfc26$/.exec(contentTopic)?.[1]
  return digits === undefined ? undefined : Number.parseInt(digits, 16)
}

export function toWakuMessage(envelope: Envelope, withMeta = true): WakuMessage {
  const message: WakuMessage = {
    payload: envelope.data,
    contentTopic: contentTopicOf(envelope.topic),
    version: 1,
    timestamp: BigInt(envelope.sent) * NANOSECONDS,
  }
  if (!withMeta) return message
  const meta = Buffer.allocUnsafe(META_SIZE)
  meta.set(META_TAG)
  envelope.writeNonce(meta, meta.writeUInt32BE(envelope.ttl, META_TAG.length))
  message.meta = meta
  return message
}

/** `topic` is given where a route has one for the message. */
export function crossable(message: WakuMessage, topic = topicOfContentTopic(message.contentTopic)): Crossable {
  if (topic === undefined) return { crosses: false, reason: 'other-content-topic' }
  if ((message.version ?? 0) > 1) return { crosses: false, reason: 'other-version' }
  return message.payload.length === 0 ? { crosses: false, reason: 'empty' } : { crosses: true, topic }
}

export function stampedSeconds({ timestamp = 0n }: WakuMessage): number {
  return Number(timestamp / NANOSECONDS) - (timestamp % NANOSECONDS < 0n ? 1 : 0)
}

export function wasAnEnvelope({ meta }: WakuMessage): boolean {
  return meta?.length === META_SIZE && META_TAG.every((byte, index) => meta[index] === byte)
}

/** The envelope that a message was made from, if its meta names one. It has not been checked. */
export function restoreEnvelope(message: WakuMessage, topic: Topic): Envelope | undefined {
  if (message.meta === undefined || !wasAnEnvelope(message)) return undefined
  const meta = asBuffer(message.meta)
  const ttl = meta.readUInt32BE(4)
  const expiry = stampedSeconds(message) + ttl
  if (expiry < 0 || expiry > MAX_UINT32) return undefined
  return Envelope.from({ expiry, ttl, topic, data: message.payload }, meta.readBigUInt64BE(8))
}

/** The message's own time, moved by whole steps of half the ttl to the latest that is at most 2 s ahead of `now`. */
export function sendingTime(message: WakuMessage, ttl: number, now: number): number {
  const stamped = stampedSeconds(message)
  const step = Math.max(1, Math.floor(ttl / 2))
  return stamped + Math.floor((now + MAX_LEAD - stamped) / step) * step
}

/** What to hand a Sealer, for a message that is to be sent at `sent`. */
export function sealingOrder(
  message: WakuMessage,
  topic: Topic,
  sent: number,
  rules: SealRules,
): [EnvelopeFields, SealOptions] {
  return [
    { expiry: sent + rules.ttl, ttl: rules.ttl, topic, data: message.payload },
    { pow: rules.pow, ttlMargin: TTL_MARGIN, mark: rules.mark },
  ]
}

export function expectedTries(message: WakuMessage, rules: SealRules): number {
  const size = shortSize({ expiry: MAX_UINT32, ttl: rules.ttl, topic: 0, data: message.payload })
  return 2 ** bitsFor(rules.pow, size, rules.ttl + TTL_MARGIN)
}

/** The high half of the nonce of every envelope sealed from this pubsub topic. */
export function markOf(pubsubTopic: string): number {
  return sha256(pubsubTopic).readUInt32BE()
}

export function hasMark(envelope: Envelope, mark: number): boolean {
  envelope.writeNonce(nonceBytes, 0)
  return nonceBytes.readUInt32BE() === mark
}

export const CROSSING_KEY_SIZE = 16

/** Names a topic and payload, which is what crosses once. */
export function crossingKey(topic: Topic, payload: Uint8Array): string {
  // Not a slice of the string, which would keep all of it in each of a million records.
  return fromKey(sha256KeyOfParts([uint32Bytes(topic), payload])).toString('latin1', 0, CROSSING_KEY_SIZE)
}
