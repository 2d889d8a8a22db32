// Checks for the library's larger arguments.
import {
  booleanArgument,
  bytesArgument,
  checkFunction,
  integerArgument,
  listArgument,
  numberArgument,
  objectArgument,
  optional,
  signalArgument,
  textArgument,
  wrongArgument,
} from '../base/arguments.js'
import { asBuffer } from '../base/bytes.js'
import { at } from '../base/errors.js'
import { isRecord } from '../base/files.js'
import { BLOOM_SIZE } from '../envelope/bloom.js'
import { Envelope } from '../envelope/envelope.js'
import { topicArgument } from '../envelope/topic.js'
import type { HistoryRequest } from '../mail/client.js'
import { SEALED_FORMS, type SealedForm } from '../mail/requests.js'
import type { Interest } from '../waku0/options.js'
import type { WakuMessage } from '../waku2/message.js'

// In nanoseconds, that is 11 days after 1970. In milliseconds, it is far in the future.
const LEAST_NANOSECONDS = 1e15

export function addressArgument<T>(value: unknown, name: string, parse: (text: string) => T): T {
  const text = textArgument(value, name)
  return at(name, () => parse(text))
}

export function envelopeArgument(value: unknown, name: string): Envelope {
  if (value instanceof Envelope) return value
  // It may have come through structuredClone, or from another copy of this package.
  if (isRecord(value) && value.rlp instanceof Uint8Array) return new Envelope(value.rlp)
  throw wrongArgument(name, 'an Envelope, as Sealer.seal or new Envelope(rlp) makes', value)
}

function timestampArgument(value: unknown, name: string): bigint {
  const given = value instanceof Date ? value.getTime() * 1e6 : value
  const isNanoseconds =
    typeof given === 'number' && Number.isInteger(given) && (given === 0 || given >= LEAST_NANOSECONDS)
  if (typeof given === 'bigint' || isNanoseconds || (typeof given === 'string' && /^\d{16,19}$/.test(given))) {
    const nanoseconds = value instanceof Date ? BigInt(value.getTime()) * 1_000_000n : BigInt(given)
    if (BigInt.asIntN(64, nanoseconds) === nanoseconds) return nanoseconds
  }
  throw wrongArgument(name, 'nanoseconds since 1970, such as BigInt(Date.now()) * 1_000_000n', value)
}

export function messageArgument(value: unknown, name: string): WakuMessage {
  const { payload, contentTopic, version, timestamp, meta, rateLimitProof, ephemeral } = objectArgument(value, name)
  return {
    payload: bytesArgument(payload, `${name}.payload`),
    contentTopic: textArgument(contentTopic, `${name}.contentTopic`),
    version: optional(version, `${name}.version`, integerArgument),
    timestamp: optional(timestamp, `${name}.timestamp`, timestampArgument),
    meta: optional(meta, `${name}.meta`, bytesArgument),
    rateLimitProof: optional(rateLimitProof, `${name}.rateLimitProof`, bytesArgument),
    ephemeral: optional(ephemeral, `${name}.ephemeral`, booleanArgument),
  }
}

export function interestArgument(value: unknown, name: string): Interest {
  const { topics, bloom } = objectArgument(value, name)
  if (topics !== undefined) return { topics: new Set(listArgument(topics, `${name}.topics`, topicArgument)) }
  if (bloom === undefined) throw wrongArgument(name, '{ topics } or { bloom }', value)
  return { bloom: bytesArgument(bloom, `${name}.bloom`, BLOOM_SIZE) }
}

function formArgument(value: unknown, name: string): SealedForm {
  const form = SEALED_FORMS.find((known) => known === value)
  if (form === undefined) throw wrongArgument(name, `one of ${SEALED_FORMS.join(', ')}`, value)
  return form
}

function secondsArgument(value: unknown, name: string): number {
  return value instanceof Date
    ? Math.floor(value.getTime() / 1000)
    : integerArgument(value, `${name}, in Unix seconds,`)
}

export function historyArgument(request: HistoryRequest): HistoryRequest {
  const { symKey, from, to, topics, limit, cursor, form, timeout, signal } = objectArgument(request, 'request')
  const { onEnvelope, onSent } = request
  optional(onEnvelope, 'request.onEnvelope', checkFunction)
  optional(onSent, 'request.onSent', checkFunction)
  return {
    symKey: optional(symKey, 'request.symKey', (key, name) => bytesArgument(key, name, 32)),
    from: optional(from, 'request.from', secondsArgument),
    to: optional(to, 'request.to', secondsArgument),
    topics: optional(topics, 'request.topics', (list, name) => listArgument(list, name, topicArgument)),
    limit: optional(limit, 'request.limit', integerArgument),
    cursor: optional(cursor, 'request.cursor', (bytes, name) => asBuffer(bytesArgument(bytes, name))),
    form: optional(form, 'request.form', formArgument),
    timeout: optional(timeout, 'request.timeout', numberArgument),
    signal: optional(signal, 'request.signal', signalArgument),
    onEnvelope,
    onSent,
  }
}
