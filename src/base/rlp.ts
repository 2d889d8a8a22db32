import type { Input, NestedUint8Array } from '@ethereumjs/rlp'
import { asBuffer } from './bytes.js'
import { MalformedError } from './errors.js'
import { lazy, requirePackage } from './lazy.js'

export type RlpValue = Uint8Array | NestedUint8Array

/** Where an item lies: its header begins at `start`, its content at `body`. */
export interface RlpSpan {
  list: boolean
  start: number
  body: number
  end: number
}

/** For a list of less than 16 MiB. */
export const LONGEST_LIST_HEADER = 4
const DEFAULT_RLP_DEPTH = 16
// A decoded item costs a hundred times its one byte, so their number needs a bound of its own.
const MAX_ITEMS = 200_000

const library = lazy((): typeof import('@ethereumjs/rlp').RLP => requirePackage('@ethereumjs/rlp').RLP)

/** Reads one item's header in place. Like Go, it refuses any form but the shortest, so that a value has one hash. */
export function readSpan(bytes: Uint8Array, start: number, limit: number, what: string): RlpSpan {
  if (start >= limit) throw new MalformedError(`expected ${what}, but nothing follows`, start)
  const tag = bytes[start]
  if (tag < 0x80) return { list: false, start, body: start, end: start + 1 }
  const list = tag >= 0xc0
  let length = tag - (list ? 0xc0 : 0x80)
  let body = start + 1
  if (length > 55) {
    body += length - 55
    if (body > limit) throw new MalformedError(`expected the rest of the length of ${what}`, limit)
    length = 0
    for (let at = start + 1; at < body; at++) length = length * 256 + bytes[at]
    if (length <= 55 || bytes[start + 1] === 0) throw new MalformedError(`expected the shortest length form`, start)
  }
  if (body + length > limit) {
    throw new MalformedError(
      `expected ${length} bytes of ${what} from byte ${body}, but only ${limit - body} follow`,
      limit,
    )
  }
  if (!list && length === 1 && bytes[body] < 0x80)
    throw new MalformedError('expected a byte below 0x80 to stand alone', start)
  return { list, start, body, end: body + length }
}

/** The list that fills `bytes`. */
export function readWholeList(bytes: Uint8Array, what: string): RlpSpan {
  const span = readSpan(bytes, 0, bytes.length, what)
  if (!span.list) throw new MalformedError(`expected ${what}, which is an RLP list`, 0)
  if (span.end < bytes.length) throw new MalformedError(`expected nothing after ${what}`, span.end)
  return span
}

export function* childSpans(bytes: Uint8Array, list: RlpSpan, what = 'an item'): Generator<RlpSpan> {
  for (let at = list.body; at < list.end; ) {
    const span = readSpan(bytes, at, list.end, what)
    yield span
    at = span.end
  }
}

export interface RlpRules {
  maxDepth?: number
  /** EIP-8 lets padding follow the item. */
  padded?: boolean
}

/** Decodes untrusted RLP. The library recurses and allocates without limit, so the shape is checked first. */
export function decodeRlp(bytes: Uint8Array, what: string, rules: RlpRules = {}): RlpValue {
  const { maxDepth = DEFAULT_RLP_DEPTH, padded = false } = rules
  let items = 0
  const check = (span: RlpSpan, depth: number): void => {
    if (++items > MAX_ITEMS) throw new MalformedError(`expected at most ${MAX_ITEMS} items in ${what}`, span.start)
    if (!span.list) return
    if (depth > maxDepth) throw new MalformedError(`expected lists nested at most ${maxDepth} deep`, span.start)
    for (const child of childSpans(bytes, span)) check(child, depth + 1)
  }
  const root = readSpan(bytes, 0, bytes.length, what)
  if (!padded && root.end < bytes.length) throw new MalformedError(`expected nothing after ${what}`, root.end)
  check(root, 1)
  // A plain view makes the library copy each string, so that a kept value does not hold the whole packet.
  return library().decode(new Uint8Array(bytes.buffer, bytes.byteOffset, root.end))
}

export function encodeRlp(value: Input): Buffer {
  return asBuffer(library().encode(value))
}

/** How many bytes it takes, without leading zeros. */
export function digitsOf(uint32: number): number {
  return (39 - Math.clz32(uint32)) >> 3
}

/** The size of the header before `length` bytes of content. */
export function headerSize(length: number): number {
  return length <= 55 ? 1 : 1 + digitsOf(length)
}

/** Returns where the content begins. */
export function writeHeader(out: Uint8Array, at: number, length: number, list: boolean): number {
  const digits = headerSize(length) - 1
  out[at] = (list ? 0xc0 : 0x80) + (digits === 0 ? length : 55 + digits)
  for (let index = 1; index <= digits; index++) out[at + index] = length >>> (8 * (digits - index))
  return at + 1 + digits
}

/** The header of a list whose items take `length` bytes. */
export function listHeader(length: number): Buffer {
  const header = Buffer.allocUnsafe(headerSize(length))
  writeHeader(header, 0, length, true)
  return header
}

/** A list of items that are encoded already. */
export function joinList(items: readonly Uint8Array[]): Buffer {
  return Buffer.concat([listHeader(items.reduce((sum, item) => sum + item.length, 0)), ...items])
}

export function asList(value: RlpValue | undefined, what: string): RlpValue[] {
  if (!Array.isArray(value)) throw new MalformedError(`expected ${what} as a list`)
  return value
}

export function asBytes(value: RlpValue | undefined, what: string, length?: number): Buffer {
  if (!(value instanceof Uint8Array)) throw new MalformedError(`expected ${what} as bytes`)
  if (length !== undefined && value.length !== length) {
    throw new MalformedError(`expected ${what} of ${length} bytes, not ${value.length}`)
  }
  return asBuffer(value)
}

/** An unsigned integer of at most `size` bytes. Above 2^53 it is rounded. */
export function asUint(value: RlpValue | undefined, what: string, size = 4): number {
  const bytes = asBytes(value, what)
  if (bytes.length > size) throw new MalformedError(`expected ${what} of at most ${size} bytes`)
  return bytes.reduce((sum, byte) => sum * 256 + byte, 0)
}

/** Splits items into lists of at most `maxSize` encoded bytes. A larger item goes alone. */
export function* groupBySize<T>(items: Iterable<T>, sizeOf: (item: T) => number, maxSize: number): Generator<T[]> {
  let group: T[] = []
  let size = LONGEST_LIST_HEADER
  for (const item of items) {
    if (group.length > 0 && size + sizeOf(item) > maxSize) {
      yield group
      group = []
      size = LONGEST_LIST_HEADER
    }
    group.push(item)
    size += sizeOf(item)
  }
  if (group.length > 0) yield group
}
