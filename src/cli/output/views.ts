// How envelopes, messages and options are shown, as JSON and as rows.
import { hex0x } from '../../base/bytes.js'
import { attempt, MalformedError } from '../../base/errors.js'
import { printable } from '../../base/text.js'
import { contentTopicOf } from '../../bridge/mapping.js'
import { bloomBits, goBloomOf } from '../../envelope/bloom.js'
import type { Envelope } from '../../envelope/envelope.js'
import { type DecryptionKey, decryptPayload, type OpenedPayload } from '../../envelope/payload.js'
import { formatTopic } from '../../envelope/topic.js'
import type { RateLimits, StatusOptions } from '../../waku0/options.js'
import { messageHash, type WakuMessage } from '../../waku2/message.js'
import { formatPayload, formatPow, formatTime, paint, plural, type Rows } from './text.js'

/** Undefined if no key fits; an error if one fits and the content is broken. */
export type Opened = OpenedPayload | MalformedError | undefined

const SHOWN_TOPICS = 20

export function openWith(keys: readonly DecryptionKey[], data: Uint8Array): Opened {
  for (const key of keys) {
    const opened = attempt(() => decryptPayload(data, key))
    if (opened !== undefined) return opened
  }
  return undefined
}

function contentOf(opened: Opened): OpenedPayload | undefined {
  return opened instanceof MalformedError ? undefined : opened
}

export function openedJson(opened: Opened): { payload?: string; signer?: string } {
  const content = contentOf(opened)
  return content === undefined
    ? {}
    : { payload: hex0x(content.payload), signer: content.signer && hex0x(content.signer) }
}

export function openedRows(opened: Opened): Rows {
  const content = contentOf(opened)
  return content === undefined
    ? []
    : [
        ['payload', formatPayload(content.payload)],
        ['signer', content.signer ? hex0x(content.signer) : 'none'],
      ]
}

export function envelopeJson(envelope: Envelope): Record<string, unknown> {
  const { expiry, ttl, topic, pow } = envelope
  return {
    type: 'envelope',
    hash: hex0x(envelope.hash),
    expiry,
    ttl,
    topic: formatTopic(topic),
    dataLength: envelope.data.length,
    nonce: String(envelope.nonce),
    pow,
    bloom: hex0x(goBloomOf(topic)),
    bloomBits: bloomBits(topic),
    contentTopic: contentTopicOf(topic),
  }
}

/** `payload` is left for what a key opens, so the message's own is `data`. */
export function messageJson(message: WakuMessage, pubsubTopic: string): Record<string, unknown> {
  return {
    type: 'waku-message',
    hash: hex0x(messageHash(pubsubTopic, message)),
    contentTopic: message.contentTopic,
    version: message.version,
    timestamp: message.timestamp?.toString(),
    meta: message.meta && hex0x(message.meta),
    rateLimitProof: message.rateLimitProof && hex0x(message.rateLimitProof),
    ephemeral: message.ephemeral,
    dataLength: message.payload.length,
    data: hex0x(message.payload),
  }
}

function trafficLine(seconds: number, facts: string[], data: Uint8Array, opened: Opened): string {
  const content = contentOf(opened)
  const text = content ? formatPayload(content.payload) : formatPayload(data)
  const signer = content?.signer ? `  signed by ${hex0x(content.signer).slice(0, 18)}…` : ''
  // Data that is not text is most likely encrypted, and not worth showing.
  const shown = content !== undefined || text.startsWith('"') ? `  ${paint('green', text)}` : ''
  return `${paint('dim', formatTime(seconds))}  ${[...facts, plural(data.length, 'byte')].join('  ')}${shown}${signer}`
}

export function envelopeLine(envelope: Envelope, opened: Opened): string {
  const facts = [
    paint('cyan', formatTopic(envelope.topic)),
    hex0x(envelope.hash).slice(0, 14),
    `ttl ${envelope.ttl}`,
    `PoW ${formatPow(envelope.pow)}`,
  ]
  return trafficLine(envelope.sent, facts, envelope.data, opened)
}

export function messageLine(message: WakuMessage, pubsubTopic: string, opened: Opened): string {
  const facts = [paint('cyan', printable(message.contentTopic)), hex0x(messageHash(pubsubTopic, message)).slice(0, 14)]
  return trafficLine(
    message.timestamp ? Number(message.timestamp / 1_000_000_000n) : Math.floor(Date.now() / 1000),
    facts,
    message.payload,
    opened,
  )
}

export function optionsJson(options: StatusOptions): Record<string, unknown> {
  return {
    ...options,
    bloom: options.bloom && hex0x(options.bloom),
    topicInterest: options.topicInterest?.map(formatTopic),
  }
}

function describeBloom(bloom: Uint8Array): string {
  const bits = Array.from({ length: 8 * bloom.length }, (_, bit) => bit).filter(
    (bit) => bloom[bit >> 3] & (1 << (bit & 7)),
  )
  if (bits.length === 8 * bloom.length) return 'every topic'
  if (bits.length === 0) return 'no topic: this node gets no envelopes'
  return bits.length > 30 ? `${bits.length} bits: ${hex0x(bloom)}` : `bits ${bits.join(', ')}`
}

function describeTopics(topics: number[]): string {
  if (topics.length === 0) return 'none: this node gets no envelopes'
  return (
    topics.slice(0, SHOWN_TOPICS).map(formatTopic).join(' ') +
    (topics.length > SHOWN_TOPICS ? ` and ${topics.length - SHOWN_TOPICS} more` : '')
  )
}

function describeLimits(limits: RateLimits): string {
  const set = Object.entries(limits).filter(([, limit]) => limit > 0)
  return set.length === 0
    ? 'none'
    : set.map(([scope, limit]) => `${limit}/s per ${scope === 'ip' ? 'IP' : scope}`).join(', ')
}

export function optionsRows({
  pow,
  bloom,
  topicInterest,
  light,
  confirmations,
  packetLimits,
  byteLimits,
}: StatusOptions): Rows {
  const yesOrNo = (flag: boolean | undefined): string | undefined =>
    flag === undefined ? undefined : flag ? 'yes' : 'no'
  return [
    ['PoW required', pow],
    ['bloom', bloom && describeBloom(bloom) + (topicInterest ? ' (ignored, for the topic interest)' : '')],
    ['topic interest', topicInterest && describeTopics(topicInterest)],
    ['light node', yesOrNo(light)],
    ['confirmations', yesOrNo(confirmations)],
    ['packet limits', packetLimits && describeLimits(packetLimits)],
    ['byte limits', byteLimits && describeLimits(byteLimits)],
  ]
}
