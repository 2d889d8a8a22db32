import { type Cipher, createCipheriv, timingSafeEqual } from 'node:crypto'
import { EMPTY, xor } from '../base/bytes.js'
import { MalformedError } from '../base/errors.js'
import { encodeRlp, readSpan } from '../base/rlp.js'
import type { Keccak } from '../keccak/index.js'
import type { Secrets } from './handshake.js'

export interface Frame {
  code: number
  body: Buffer
}

export class TooLargeError extends MalformedError {
  constructor(size: number, limit: number) {
    super(`expected a packet of at most ${limit} bytes, not ${size}`)
  }
}

const BLOCK = 16
const HEADER_DATA = Buffer.from([0xc2, 0x80, 0x80])
const ZEROS = Buffer.alloc(BLOCK)

function padded(size: number): number {
  return Math.ceil(size / BLOCK) * BLOCK
}

/** The stream cipher and the running MAC of one direction. Frames must pass through it in wire order. */
class Direction {
  readonly cipher: Cipher
  readonly #macCipher: Cipher

  constructor(
    secrets: Secrets,
    readonly hash: Keccak,
  ) {
    this.cipher = createCipheriv('aes-256-ctr', secrets.aes, ZEROS)
    this.#macCipher = createCipheriv('aes-256-ecb', secrets.mac, null).setAutoPadding(false)
  }

  headerMac(header: Buffer): Buffer {
    return this.#mix(this.#sum(), header)
  }

  /** `end` is the last of the encrypted body. */
  bodyMac(end: Buffer): Buffer {
    this.hash.update(end)
    const sum = this.#sum()
    return this.#mix(sum, sum)
  }

  #sum(): Buffer {
    return this.hash.digest().subarray(0, BLOCK)
  }

  #mix(sum: Buffer, seed: Buffer): Buffer {
    this.hash.update(xor(this.#macCipher.update(sum), seed))
    return this.#sum()
  }
}

/** A frame that lacks its last MAC. Absorb `bulk` into `hash`, then finish it before its writer begins another. */
export interface OpenFrame {
  hash: Keccak
  bulk: Buffer
  /** The frame in parts, so that a large body is never copied. */
  finish(): Buffer[]
}

export class FrameWriter {
  readonly #egress: Direction

  constructor(secrets: Secrets) {
    this.#egress = new Direction(secrets, secrets.egressMac)
  }

  begin(code: number, body: Uint8Array): OpenFrame {
    const { cipher, hash } = this.#egress
    const codeBytes = encodeRlp(code)
    const size = codeBytes.length + body.length
    const head = Buffer.alloc(BLOCK + codeBytes.length)
    head.writeUIntBE(size, 0, 3)
    head.set(HEADER_DATA, 3)
    head.set(codeBytes, BLOCK)
    const start = cipher.update(head)
    const header = start.subarray(0, BLOCK)
    const headerMac = this.#egress.headerMac(header)
    const first = start.subarray(BLOCK)
    const bulk = cipher.update(body)
    const padding = cipher.update(ZEROS.subarray(0, padded(size) - size))
    hash.update(first)
    return { hash, bulk, finish: () => [header, headerMac, first, bulk, padding, this.#egress.bodyMac(padding)] }
  }
}

export class FrameReader {
  readonly #ingress: Direction
  #buffer = EMPTY
  #start = 0
  #end = 0
  /** The size of the frame whose header has been read. */
  #size: number | undefined
  /** How much of its body the MAC has absorbed. That is done as it arrives, since a large one takes long. */
  #absorbed = 0

  constructor(secrets: Secrets) {
    this.#ingress = new Direction(secrets, secrets.ingressMac)
  }

  get buffered(): number {
    return this.#end - this.#start
  }

  /** Takes `chunk` over. Room grows with what has arrived, not with what a header promises. */
  push(chunk: Buffer): void {
    const held = this.buffered
    if (held === 0) {
      this.#hold(chunk, chunk.length)
      return
    }
    if (this.#end + chunk.length > this.#buffer.length) {
      const room = Buffer.allocUnsafe(
        Math.max(held, Math.min(4 * held, padded(this.#size ?? 0) + BLOCK)) + 2 * chunk.length,
      )
      this.#buffer.copy(room, 0, this.#start, this.#end)
      this.#hold(room, held)
    }
    this.#end += chunk.copy(this.#buffer, this.#end)
  }

  /** The next whole frame, if there is one. Each MAC is checked before its part is decrypted. */
  next(maxSize: number): Frame | undefined {
    if (this.#size === undefined) {
      if (this.buffered < 2 * BLOCK) return undefined
      const header = this.#take(BLOCK)
      this.#check(this.#ingress.headerMac(header), 'header')
      this.#size = this.#ingress.cipher.update(header).readUIntBE(0, 3)
      if (this.#size > maxSize) throw new TooLargeError(this.#size, maxSize)
    }
    const length = padded(this.#size)
    const arrived = Math.min(this.buffered, length)
    const fresh = this.#buffer.subarray(this.#start + this.#absorbed, this.#start + arrived)
    if (this.buffered < length + BLOCK) {
      this.#ingress.hash.update(fresh)
      this.#absorbed = arrived
      return undefined
    }
    this.#absorbed = 0
    const encrypted = this.#take(length)
    this.#check(this.#ingress.bodyMac(fresh), 'body')
    const data = this.#ingress.cipher.update(encrypted).subarray(0, this.#size)
    this.#size = undefined
    return splitCode(data)
  }

  discard(): void {
    this.#hold(EMPTY, 0)
  }

  #hold(buffer: Buffer, length: number): void {
    this.#buffer = buffer
    this.#start = 0
    this.#end = length
  }

  #take(length: number): Buffer {
    const bytes = this.#buffer.subarray(this.#start, this.#start + length)
    this.#start += length
    if (this.buffered === 0) this.discard()
    return bytes
  }

  #check(mac: Buffer, part: string): void {
    if (!timingSafeEqual(mac, this.#take(BLOCK))) throw new MalformedError(`expected a frame ${part} with a valid MAC`)
  }
}

function splitCode(data: Buffer): Frame {
  const { list, body, end } = readSpan(data, 0, data.length, 'a packet code')
  if (list || end - body > 4) throw new MalformedError('expected a packet code', 0)
  return { code: end === body ? 0 : data.readUIntBE(body, end - body), body: data.subarray(end) }
}
