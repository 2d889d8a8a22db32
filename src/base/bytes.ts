import { UserError } from './errors.js'

export const EMPTY: Buffer = Buffer.alloc(0)

/** The same memory, with Buffer's methods. */
export function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length)
}

export function hex(bytes: Uint8Array): string {
  return asBuffer(bytes).toString('hex')
}

export function hex0x(bytes: Uint8Array): string {
  return `0x${hex(bytes)}`
}

/** One character a byte: the smallest form that a Map can use as a key. */
export function toKey(bytes: Uint8Array): string {
  return asBuffer(bytes).toString('latin1')
}

export function fromKey(key: string): Buffer {
  // For a hash, this loop takes a third of the time that a call into Node's native code does.
  const bytes = Buffer.allocUnsafe(key.length)
  for (let at = 0; at < key.length; at++) bytes[at] = key.charCodeAt(at)
  return bytes
}

/** Writes text in UTF-8, and returns where it ends. Like `fromKey`, it is for short text such as a topic. */
export function writeText(out: Buffer, start: number, text: string): number {
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at)
    if (code >= 0x80) return start + out.write(text, start)
    out[start + at] = code
  }
  return start + text.length
}

export function uint32Bytes(value: number): Buffer {
  const bytes = Buffer.allocUnsafe(4)
  bytes.writeUInt32BE(value)
  return bytes
}

export function xor(a: Uint8Array, b: Uint8Array): Buffer {
  const result = Buffer.allocUnsafe(a.length)
  for (let index = 0; index < a.length; index++) result[index] = a[index] ^ b[index]
  return result
}

/** Hex as people type it: with or without 0x, quotes or spaces. The error never repeats the text, which may be a key. */
export function parseHex(text: string, what: string, length?: number): Buffer {
  const digits = text
    .trim()
    .replace(/^(["'])(.*)\1$/s, '$2')
    .replace(/\s/g, '')
    .replace(/^0x/i, '')
  const bad = digits.search(/[^0-9a-f]/i)
  if (bad >= 0) throw new UserError(`${what} must be hex, but its character ${bad + 1} is no hex digit`)
  if (length !== undefined && digits.length !== 2 * length) {
    throw new UserError(`${what} must be ${2 * length} hex digits (${length} bytes), not ${digits.length}`)
  }
  if (digits.length % 2 === 1) throw new UserError(`${what} has an odd number of hex digits`)
  return Buffer.from(digits, 'hex')
}
