import { hash } from 'node:crypto'
import { fromKey, writeText } from '../base/bytes.js'

const joined = Buffer.allocUnsafeSlow(4096)

/** The hash as a Map key, of one character a byte. */
export function sha256Key(data: Uint8Array | string): string {
  return hash('sha256', data, 'binary')
}

export function sha256(data: Uint8Array | string): Buffer {
  // By way of a string, the Buffer comes from Node's pool: half the cost of a Hash object and its own memory.
  return fromKey(sha256Key(data))
}

/** `sha256Key` of the parts one after another, with text in UTF-8. */
export function sha256KeyOfParts(parts: readonly (Uint8Array | string)[]): string {
  let most = 0
  for (const part of parts) most += typeof part === 'string' ? 3 * part.length : part.length
  const bytes = most <= joined.length ? joined : Buffer.allocUnsafe(most)
  let length = 0
  for (const part of parts) {
    if (typeof part === 'string') length = writeText(bytes, length, part)
    else {
      bytes.set(part, length)
      length += part.length
    }
  }
  return sha256Key(bytes.subarray(0, length))
}
