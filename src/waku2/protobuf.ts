import { isUtf8 } from 'node:buffer'
import { readFileSync } from 'node:fs'
import protobuf from 'protobufjs'
import { MalformedError, messageOf } from '../base/errors.js'
import { isRecord } from '../base/files.js'

/** Returns the function that gives each type of a .proto file. */
export function loadProto(url: URL): (name: string) => protobuf.Type {
  const { root } = protobuf.parse(readFileSync(url, 'utf8'))
  // Options such as `packed` apply only once resolved.
  root.resolveAll()
  return (name) => root.lookupType(name)
}

export const WAKU_MESSAGE = loadProto(new URL('./message.proto', import.meta.url))('WakuMessage')

/** A 64-bit integer as protobufjs has it. */
export function toLong(value: bigint): { low: number; high: number } {
  return { low: Number(BigInt.asIntN(32, value)), high: Number(BigInt.asIntN(32, value >> 32n)) }
}

export function fromLong(value: unknown): bigint | undefined {
  return isRecord(value) ? (BigInt(Number(value.high)) << 32n) | BigInt(Number(value.low) >>> 0) : undefined
}

/** Where a field lies: its tag begins at `start`, its value at `body`. */
export interface Span {
  start: number
  body: number
  end: number
}

export interface FieldSpan extends Span {
  number: number
  /** Undefined for a field that the type lacks. */
  name: string | undefined
}

// Each costs far more than its two bytes.
const MAX_FIELDS = 100_000

const WireType = { varint: 0, fixed64: 1, delimited: 2, fixed32: 5 } as const

export function varintSize(value: number): number {
  return Math.max(1, Math.ceil((32 - Math.clz32(value)) / 7))
}

export function encodeVarint(uint32: number): Uint8Array {
  return protobuf.Writer.create().uint32(uint32).finish()
}

export function readVarint(bytes: Uint8Array, start: number, what: string): { value: number; end: number } {
  for (let at = start, value = 0, scale = 1; at < bytes.length && at < start + 10; at++, scale *= 128) {
    value += (bytes[at] & 0x7f) * scale
    if (bytes[at] < 0x80 && (at < start + 9 || bytes[at] < 2)) return { value, end: at + 1 }
  }
  throw new MalformedError(`expected ${what} as a whole varint`, start)
}

function readValue(bytes: Uint8Array, at: number, wireType: number, what: string): { body: number; end: number } {
  if (wireType === WireType.varint) return { body: at, end: readVarint(bytes, at, what).end }
  if (wireType === WireType.fixed64) return { body: at, end: at + 8 }
  if (wireType === WireType.fixed32) return { body: at, end: at + 4 }
  if (wireType !== WireType.delimited)
    throw new MalformedError(`expected a protobuf field, not wire type ${wireType}`, at - 1)
  const length = readVarint(bytes, at, `the length of ${what}`)
  return { body: length.end, end: length.end + length.value }
}

/** The length-delimited fields of one number, found without decoding anything. */
export function* delimitedFields(bytes: Uint8Array, within: Omit<Span, 'start'>, number: number): Generator<Span> {
  for (let start = within.body; start < within.end; ) {
    const tag = readVarint(bytes, start, "a field's tag")
    const { body, end } = readValue(bytes, tag.end, tag.value % 8, 'a field')
    if (end > within.end) throw new MalformedError('expected a field to end within its message', start)
    // Generated decoders go by the low 32 bits of the tag, and ignore its wire type.
    if (tag.value >>> 3 === number) {
      if (tag.value % 8 !== WireType.delimited)
        throw new MalformedError(`expected field ${number} with a length`, start)
      yield { start, body, end }
    }
    start = end
  }
}

/**
 * Checks what protobufjs lets pass: wire types, lengths and UTF-8. Go peers refuse such messages, and would hold
 * them against us if we forwarded them.
 */
export function fieldSpans(type: protobuf.Type, bytes: Uint8Array): FieldSpan[] {
  const spans: FieldSpan[] = []
  for (let start = 0; start < bytes.length; ) {
    const tag = readVarint(bytes, start, "a field's tag")
    const number = Math.floor(tag.value / 8)
    if (number === 0 || tag.value >= 2 ** 32 || tag.end - start > 5)
      throw new MalformedError("expected a protobuf field's tag", start)
    const field: protobuf.Field | undefined = type.fieldsById[number]
    const what = field === undefined ? `field ${number}` : `the field ${field.name}`
    const wireType = tag.value % 8
    const expected = field?.type === 'bytes' || field?.type === 'string' ? WireType.delimited : WireType.varint
    if (field !== undefined && wireType !== expected && !(field.repeated && wireType === WireType.delimited)) {
      throw new MalformedError(`expected ${what} as ${field.type}`, start)
    }
    const { body, end } = readValue(bytes, tag.end, wireType, what)
    if (end > bytes.length) {
      throw new MalformedError(
        `expected ${end - body} bytes of ${what} from byte ${body}, but only ${bytes.length - body} follow`,
        bytes.length,
      )
    }
    if (field?.type === 'string' && !isUtf8(bytes.subarray(body, end)))
      throw new MalformedError(`expected ${what} in UTF-8`, body)
    if (spans.length >= MAX_FIELDS) throw new MalformedError(`expected at most ${MAX_FIELDS} fields`, start)
    spans.push({ number, name: field?.name, start, body, end })
    start = end
  }
  return spans
}

/** The fields that are present, by name. */
export function decodeFields(type: protobuf.Type, bytes: Uint8Array): Record<string, unknown> {
  const spans = fieldSpans(type, bytes)
  try {
    const decoded = type.decode(bytes)
    const fields: Record<string, unknown> = {}
    for (const { name } of spans) if (name !== undefined) fields[name] = Reflect.get(decoded, name)
    return fields
  } catch (error) {
    throw new MalformedError(`expected a ${type.name}: ${messageOf(error)}`)
  }
}
