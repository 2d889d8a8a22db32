// Writes an envelope's fields. The RLP library takes several times as long as a cheap seal does.

import { bytesArgument, integerArgument, objectArgument } from '../base/arguments.js'
import { UserError } from '../base/errors.js'
import { digitsOf, headerSize, writeHeader } from '../base/rlp.js'
import { type Topic, topicArgument } from './topic.js'

export interface EnvelopeFields {
  /** Unix time in seconds. */
  expiry: number
  ttl: number
  topic: Topic
  data: Uint8Array
}

export const MAX_UINT32 = 0xffff_ffff

const TOPIC_SIZE = 5

export function fieldsArgument(value: unknown): EnvelopeFields {
  const { expiry, ttl, topic, data } = objectArgument(value, "an envelope's fields")
  return {
    expiry: integerArgument(expiry, "an envelope's expiry"),
    ttl: integerArgument(ttl, "an envelope's ttl"),
    topic: topicArgument(topic, "an envelope's topic"),
    data: bytesArgument(data, "an envelope's data"),
  }
}

/** Of the integer high:low. */
function integerSize(high: number, low: number): number {
  if (high > 0) return 5 + digitsOf(high)
  return low < 0x80 ? 1 : 1 + digitsOf(low)
}

function writeInteger(out: Buffer, at: number, high: number, low: number): number {
  const digits = integerSize(high, low) - 1
  out[at] = digits === 0 && low > 0 ? low : 0x80 + digits
  for (let place = 0; place < digits; place++) out[at + digits - place] = (place < 4 ? low : high) >>> (8 * (place % 4))
  return at + 1 + digits
}

function standsAlone(data: Uint8Array): boolean {
  return data.length === 1 && data[0] < 0x80
}

function contentSize({ expiry, ttl, data }: EnvelopeFields): number {
  const dataSize = standsAlone(data) ? 1 : headerSize(data.length) + data.length
  return integerSize(0, expiry) + integerSize(0, ttl) + TOPIC_SIZE + dataSize
}

/** The list of the fields, with `room` bytes left to write at its end. */
function writeFields(fields: EnvelopeFields, room: number): Buffer {
  const { expiry, ttl, topic, data } = fields
  const length = contentSize(fields) + room
  const out = Buffer.allocUnsafe(headerSize(length) + length)
  let at = writeInteger(out, writeHeader(out, 0, length, true), 0, expiry)
  at = out.writeUInt32BE(topic, writeHeader(out, writeInteger(out, at, 0, ttl), 4, false))
  out.set(data, standsAlone(data) ? at : writeHeader(out, at, data.length, false))
  return out
}

/** What the PoW hash takes before the nonce. */
export function shortRlp(fields: EnvelopeFields): Buffer {
  return writeFields(fields, 0)
}

/** The length of `shortRlp`, which the PoW is divided by. */
export function shortSize(fields: EnvelopeFields): number {
  const length = contentSize(fields)
  return headerSize(length) + length
}

export function encodeEnvelope(fields: EnvelopeFields, nonce: bigint): Buffer {
  if (BigInt.asUintN(64, nonce) !== nonce) throw new UserError(`a nonce must be from 0 to 2^64 - 1, not ${nonce}`)
  const [high, low] = [Number(nonce >> 32n), Number(BigInt.asUintN(32, nonce))]
  const out = writeFields(fields, integerSize(high, low))
  writeInteger(out, out.length - integerSize(high, low), high, low)
  return out
}
