// Protobuf's wire format, without a library. codec.ts has the one that reads .proto files.
import { isUtf8 } from 'node:buffer'
import { MalformedError } from '../base/errors.js'

/** What is needed of a message's type, in the form that protobufjs has. */
export interface MessageType {
  fieldsById: Record<number, { name: string; type: string; repeated?: boolean } | undefined>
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

/** Writes the unsigned integer high:low, and returns where it ends. */
function writeVarint(out: Uint8Array, start: number, low: number, high = 0): number {
  let at = start
  let rest = low >>> 0
  for (let upper = high >>> 0; upper > 0 || rest >= 0x80; upper >>>= 7) {
    out[at++] = rest | 0x80
    rest = ((rest >>> 7) | (upper << 25)) >>> 0
  }
  out[at] = rest
  return at + 1
}

export function writeNumber(out: Buffer, at: number, field: number, low: number, high = 0): number {
  return writeVarint(out, writeVarint(out, at, 8 * field + WireType.varint), low, high)
}

/** Returns where the field's content begins. */
export function writeLength(out: Buffer, at: number, field: number, length: number): number {
  return writeVarint(out, writeVarint(out, at, 8 * field + WireType.delimited), length)
}

export function writeBytes(out: Buffer, at: number, field: number, bytes: Uint8Array): number {
  const body = writeLength(out, at, field, bytes.length)
  out.set(bytes, body)
  return body + bytes.length
}

/** Of a length-delimited field whose number is below 16. */
export function fieldSize(length: number): number {
  return 1 + varintSize(length) + length
}

export function encodeVarint(uint32: number): Uint8Array {
  const out = Buffer.allocUnsafe(varintSize(uint32))
  writeVarint(out, 0, uint32)
  return out
}

/** The lower 32 bits of a whole varint, or with `from` at 32 the upper. */
export function varintBits(bytes: Uint8Array, { body, end }: Span, from: 0 | 32 = 0): number {
  let bits = 0
  for (let at = body, shift = -from; at < end && shift < 32; at++, shift += 7) {
    if (shift >= 0) bits |= (bytes[at] & 0x7f) << shift
    else if (shift > -7) bits |= (bytes[at] & 0x7f) >> -shift
  }
  return bits >>> 0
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
export function fieldSpans(type: MessageType, bytes: Uint8Array): FieldSpan[] {
  const spans: FieldSpan[] = []
  for (let start = 0; start < bytes.length; ) {
    const tag = readVarint(bytes, start, "a field's tag")
    const number = Math.floor(tag.value / 8)
    if (number === 0 || tag.value >= 2 ** 32 || tag.end - start > 5)
      throw new MalformedError("expected a protobuf field's tag", start)
    const field = type.fieldsById[number]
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
