// Protobuf messages by the names of their fields. A nested message is a field of bytes, and is decoded on its own.
import { asBuffer } from '../base/bytes.js'
import {
  type Field,
  type FieldSpan,
  fieldSpans,
  type MessageType,
  packedSpans,
  varint64,
  varintBits,
  writeBytes,
  writeNumber,
  writeNumber64,
  writeVarint,
  zigZag,
} from './protobuf.js'

type Scalar = string | number | bigint | boolean | Uint8Array
type Value = Scalar | readonly Scalar[] | undefined

// A tag, and a length or a number.
const MOST_OVERHEAD = 15

function pack(numbers: readonly Scalar[]): Buffer {
  const out = Buffer.allocUnsafe(5 * numbers.length)
  return out.subarray(
    0,
    numbers.reduce((at: number, number) => writeVarint(out, at, Number(number)), 0),
  )
}

function valuesOf(field: Field, value: Value): readonly Scalar[] {
  if (value === undefined) return []
  if (typeof value !== 'object' || value instanceof Uint8Array) return [value]
  return field.label === 'packed' && value.length > 0 ? [pack(value)] : value
}

/** Every field that is given is written, even if it is empty: nwaku cannot decode a reply without them. */
export function encode(type: MessageType, fields: Record<string, Value>): Buffer {
  const parts = [...type.values()].flatMap((field) =>
    valuesOf(field, fields[field.name]).map((value) => ({
      field,
      value: typeof value === 'string' ? Buffer.from(value) : value,
    })),
  )
  const most = parts.reduce((sum, { value }) => sum + MOST_OVERHEAD + (typeof value === 'object' ? value.length : 0), 0)
  const out = Buffer.allocUnsafe(most)
  let at = 0
  for (const { field, value } of parts) {
    if (typeof value === 'object') at = writeBytes(out, at, field.number, value)
    else if (field.type === 'sint64') at = writeNumber64(out, at, field.number, zigZag.encode(BigInt(value)))
    else if (field.type === 'uint64') at = writeNumber64(out, at, field.number, BigInt(value))
    else at = writeNumber(out, at, field.number, Number(value))
  }
  return out.subarray(0, at)
}

/** A decoded message. A field that is absent reads as undefined, or as an empty list. Bytes are views of the input. */
export class Decoded {
  readonly #bytes: Buffer
  readonly #spans: FieldSpan[]

  /** Throws a MalformedError. */
  constructor(
    private readonly type: MessageType,
    bytes: Uint8Array,
  ) {
    this.#bytes = asBuffer(bytes)
    this.#spans = fieldSpans(type, bytes)
  }

  has(name: string): boolean {
    return this.#last(name) !== undefined
  }

  text(name: string): string | undefined {
    const span = this.#last(name)
    return span && this.#bytes.toString('utf8', span.body, span.end)
  }

  number(name: string): number | undefined {
    const span = this.#last(name)
    return span && varintBits(this.#bytes, span)
  }

  bigint(name: string): bigint | undefined {
    const span = this.#last(name)
    if (span === undefined) return undefined
    const value = varint64(this.#bytes, span)
    return this.type.get(span.number)?.type === 'sint64' ? zigZag.decode(value) : value
  }

  isTrue(name: string): boolean {
    return Boolean(this.bigint(name))
  }

  bytes(name: string): Buffer | undefined {
    const span = this.#last(name)
    return span && this.#bytes.subarray(span.body, span.end)
  }

  texts(name: string): string[] {
    return this.byteLists(name).map(String)
  }

  /** Throws a MalformedError if a packed list ends within a number. */
  numbers(name: string): number[] {
    return this.#all(name)
      .flatMap((span) => (span.isDelimited ? packedSpans(this.#bytes, span) : span))
      .map((span) => varintBits(this.#bytes, span))
  }

  byteLists(name: string): Buffer[] {
    return this.#all(name).map(({ body, end }) => this.#bytes.subarray(body, end))
  }

  #last(name: string): FieldSpan | undefined {
    return this.#spans.findLast((span) => span.name === name)
  }

  #all(name: string): FieldSpan[] {
    return this.#spans.filter((span) => span.name === name)
  }
}
