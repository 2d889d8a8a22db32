// What `inspect` says of an envelope or a message: its fields, whether a node takes it, and how it crosses.

import { hex0x } from '../../base/bytes.js'
import { formatSpan, printable } from '../../base/text.js'
import {
  DEFAULT_BRIDGE_TTL,
  hasMark,
  NOT_CROSSING,
  restoreEnvelope,
  sendingTime,
  toWakuMessage,
} from '../../bridge/mapping.js'
import type { Routes } from '../../bridge/routes.js'
import { bloomBits } from '../../envelope/bloom.js'
import type { Envelope } from '../../envelope/envelope.js'
import { formatTopic } from '../../envelope/topic.js'
import { type AdmissionRules, admit, explainRefusal } from '../../waku0/admission.js'
import { encodeWakuMessage, frameSize, messageHash, type WakuMessage } from '../../waku2/message.js'
import { flawOn, latenessOn, messageSizeOf } from '../../waku2/sharding.js'
import { formatPayload, formatPow, formatTime, paint, plural, type Rows } from './text.js'
import { envelopeJson, messageJson } from './views.js'

export interface Judge {
  /** Unix seconds. */
  now: number
  rules: AdmissionRules
  routes: Routes
}

export interface Report {
  json: Record<string, unknown>
  rows(): Rows
}

function tooLarge({ network }: Routes, pubsubTopic: string, size: number): string | undefined {
  const limit = messageSizeOf(network.clusterId)
  return frameSize(pubsubTopic, size) > limit ? `it is larger than v2's ${limit / 1024} KiB` : undefined
}

function verdict(objection: string | undefined): string {
  return objection === undefined ? paint('green', 'yes') : `${paint('red', 'no')}: ${objection}`
}

function relative(seconds: number, now: number): string {
  return `${formatTime(seconds)} (${seconds > now ? `in ${formatSpan(seconds - now)}` : `${formatSpan(now - seconds)} ago`})`
}

/** Unlike a node, it goes on after a time fault, since what people inspect has mostly expired. */
function objectionsTo(envelope: Envelope, { now, rules }: Judge): { reason: string; text: string }[] {
  const verdicts = [now, envelope.sent].map((time) => ({ time, admission: admit(envelope, time, rules) }))
  const found = verdicts.flatMap(({ time, admission }) =>
    admission.accepted || time < 0
      ? []
      : [{ reason: admission.reason, text: explainRefusal(admission.reason, envelope, time, rules) }],
  )
  return found[0]?.reason === found[1]?.reason ? found.slice(0, 1) : found
}

export function reportEnvelope(envelope: Envelope, judge: Judge): Report {
  const { now, routes } = judge
  const pubsubTopic = routes.pubsubTopicOf(envelope.topic)
  const objections = objectionsTo(envelope, judge)
  const why = objections.map(({ text }) => text).join('; ') || undefined
  const message = routes.routed(envelope.topic, toWakuMessage(envelope))
  let stays: string | undefined
  if (message.payload.length === 0) stays = 'its data is empty'
  else if (hasMark(envelope, routes.mark)) stays = `a bridge sealed it from ${printable(routes.pubsubTopic)}`
  else stays = tooLarge(routes, pubsubTopic, encodeWakuMessage(message).length)
  const where = routes.places.has(envelope.topic) ? ` on ${printable(pubsubTopic)}` : ''
  const v2 = {
    crosses: true,
    pubsubTopic,
    version: 1,
    timestamp: String(message.timestamp),
    meta: message.meta && hex0x(message.meta),
    hash: hex0x(messageHash(pubsubTopic, message)),
  }
  return {
    // Spreading this many fields takes longer than the hashing.
    json: Object.assign(envelopeJson(envelope), {
      contentTopic: message.contentTopic,
      accepted: why === undefined,
      reason: objections[0]?.reason,
      why,
      v2: stays === undefined ? v2 : { crosses: false, why: stays },
      rlp: hex0x(envelope.rlp),
    }),
    rows: () => [
      ['hash', hex0x(envelope.hash)],
      ['topic', formatTopic(envelope.topic)],
      ['sent', relative(envelope.sent, now)],
      ['expires', `${formatTime(envelope.expiry)} (ttl ${envelope.ttl} s)`],
      ['data', plural(envelope.data.length, 'byte')],
      ['nonce', String(envelope.nonce)],
      ['PoW', formatPow(envelope.pow)],
      ['bloom bits', bloomBits(envelope.topic).join(', ')],
      ['accepted', verdict(why)],
      [
        'on v2',
        stays === undefined
          ? `${message.contentTopic}${where}, version 1, timestamp ${v2.timestamp}`
          : `does not cross: ${stays}`,
      ],
    ],
  }
}

function legacyFate(
  message: WakuMessage,
  { now, rules, routes }: Judge,
): { json: Record<string, unknown>; text: string } {
  const crossing = routes.crossable(routes.pubsubTopicFor(message.contentTopic), message)
  if (!crossing.crosses)
    return {
      json: { crosses: false, why: NOT_CROSSING[crossing.reason] },
      text: `does not cross: ${NOT_CROSSING[crossing.reason]}`,
    }
  const topic = formatTopic(crossing.topic)
  const restored = restoreEnvelope(message, crossing.topic)
  const original = restored && hex0x(restored.hash)
  if (restored !== undefined && admit(restored, now, rules).accepted) {
    return {
      json: { crosses: true, topic, restored: true, original },
      text: `the envelope ${original} on topic ${topic}`,
    }
  }
  const sent = sendingTime(message, DEFAULT_BRIDGE_TTL, now)
  const text = `a new envelope on topic ${topic}, sent at ${formatTime(sent)}${original ? `, since ${original} is not accepted now` : ''}`
  return { json: { crosses: true, topic, restored: false, original, sent }, text }
}

export function reportMessage(message: WakuMessage, size: number, judge: Judge): Report {
  const { routes, now } = judge
  const pubsubTopic = routes.pubsubTopicFor(message.contentTopic)
  const why =
    tooLarge(routes, pubsubTopic, size) ??
    flawOn(routes.network, pubsubTopic, message) ??
    latenessOn(routes.network, pubsubTopic, message, 1000 * now)
  const fate = legacyFate(message, judge)
  const { timestamp, meta, rateLimitProof, payload } = message
  const text = formatPayload(payload)
  return {
    json: { ...messageJson(message, pubsubTopic), accepted: why === undefined, why, legacy: fate.json },
    rows: () => [
      ['hash', `${hex0x(messageHash(pubsubTopic, message))} on ${printable(pubsubTopic)}`],
      ['content topic', printable(message.contentTopic)],
      ['version', message.version],
      [
        'timestamp',
        timestamp === undefined
          ? undefined
          : `${timestamp}: ${relative(Number(timestamp / 1_000_000n) / 1000, judge.now)}`,
      ],
      ['data', plural(payload.length, 'byte') + (text.startsWith('"') ? `: ${text}` : '')],
      ['meta', meta && hex0x(meta)],
      ['RLN proof', rateLimitProof && plural(rateLimitProof.length, 'byte')],
      ['ephemeral', message.ephemeral ? 'yes' : undefined],
      ['accepted', verdict(why)],
      ['on legacy', fate.text],
    ],
  }
}
