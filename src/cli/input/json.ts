// Reads items as JSON: our own output, and the WakuMessages of nwaku's REST API.
import { attempt, MalformedError } from '../../base/errors.js'
import { isRecord, parseJsonObject } from '../../base/files.js'
import { encodeWakuMessage } from '../../waku2/message.js'

type Fields = Record<string, unknown>

// A double holds only 16 of a timestamp's 19 digits.
const BARE_TIMESTAMP = /("timestamp"\s*:\s*)(-?\d[\d.eE+-]*)/g
const WRAPPERS = ['message', 'messages', 'result', 'wakuMessage']

function readBytes(value: unknown, name: string): Buffer {
  if (Array.isArray(value) && value.every((byte) => byte === (byte & 0xff))) return Buffer.from(value)
  if (typeof value === 'string' && /^0x([\da-f]{2})*$/i.test(value)) return Buffer.from(value.slice(2), 'hex')
  if (typeof value === 'string' && /^[\w+/-]*={0,2}$/.test(value)) return Buffer.from(value, 'base64')
  throw new MalformedError(`expected "${name}" as base64, or as hex that begins with 0x`)
}

function readTimestamp(value: unknown): bigint {
  const timestamp = /^-?\d{1,19}$/.test(String(value)) ? BigInt(String(value)) : undefined
  if (timestamp === undefined || BigInt.asIntN(64, timestamp) !== timestamp)
    throw new MalformedError('expected "timestamp" as whole nanoseconds, with every digit')
  return timestamp
}

function readMessage(fields: Fields, contentTopic: string): Buffer {
  const { version, timestamp, ephemeral } = fields
  const optionalBytes = (name: string): Buffer | undefined => (fields[name] ? readBytes(fields[name], name) : undefined)
  // In our output, `payload` is what a key has opened.
  const payloadName = fields.type === 'waku-message' ? 'data' : 'payload'
  if (fields[payloadName] === undefined) throw new MalformedError(`expected "${payloadName}" in a WakuMessage`)
  const isVersion = typeof version === 'number' && version === version >>> 0
  if (!isVersion && version !== undefined && version !== null)
    throw new MalformedError('expected "version" as a whole number')
  return encodeWakuMessage({
    payload: readBytes(fields[payloadName], payloadName),
    contentTopic,
    version: isVersion ? version : undefined,
    timestamp: timestamp === undefined || timestamp === null ? undefined : readTimestamp(timestamp),
    meta: optionalBytes('meta'),
    rateLimitProof: optionalBytes('rateLimitProof') ?? optionalBytes('proof'),
    ephemeral: typeof ephemeral === 'boolean' ? ephemeral : undefined,
  })
}

function readItem(fields: Fields): Buffer {
  const whole = ['rlp', 'protobuf'].find((name) => fields[name] !== undefined)
  if (whole !== undefined) return readBytes(fields[whole], whole)
  if (fields.type === 'envelope' || fields.ttl !== undefined)
    throw new MalformedError('expected "rlp"; this describes an envelope, but lacks its data as it was sent')
  const contentTopic = fields.contentTopic ?? fields.content_topic
  if (typeof contentTopic !== 'string')
    throw new MalformedError('expected "rlp", or a WakuMessage with "contentTopic" and "payload"')
  return readMessage(fields, contentTopic)
}

function itemsIn(value: unknown, depth: number): (Buffer | MalformedError)[] {
  if (!isRecord(value)) return [new MalformedError('expected a JSON object')]
  // It follows the item that it explains.
  if (value.type === 'explanation') return []
  const inner = WRAPPERS.map((name) => value[name]).find((each) => typeof each === 'object' && each !== null)
  if (inner === undefined || depth > WRAPPERS.length) return [attempt(() => readItem(value))]
  return [inner].flat().flatMap((each) => itemsIn(each, depth + 1))
}

/** The bytes of each item in one JSON object. */
export function itemsInJson(text: string): (Buffer | MalformedError)[] {
  const fields = parseJsonObject(text.replace(BARE_TIMESTAMP, '$1"$2"'))
  return fields === undefined ? [new MalformedError('expected a whole and valid JSON object')] : itemsIn(fields, 0)
}
