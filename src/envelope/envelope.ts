import { bytesArgument, wrongArgument } from '../base/arguments.js'
import { asBuffer } from '../base/bytes.js'
import { MalformedError } from '../base/errors.js'
import { headerSize, readSpan, readWholeList, writeHeader } from '../base/rlp.js'
import { batch } from '../keccak/batch.js'
import { keccak256 } from '../keccak/index.js'
import { type EnvelopeFields, encodeEnvelope, fieldsArgument } from './fields.js'
import type { Topic } from './topic.js'

// The PoW hash takes the nonce in 8 bytes, where the RLP may have 1.
const NONCE_SIZE = 8
const nonceBytes = Buffer.alloc(NONCE_SIZE)
const HASH_WORDS = 8
export const FINGERPRINT_WORDS = 4

/** In their order. An integer has at most `size` bytes. */
const FIELDS = [
  { what: 'the expiry', isInteger: true, size: 4 },
  { what: 'the ttl', isInteger: true, size: 4 },
  { what: 'the topic', isInteger: false, size: 4 },
  { what: 'the data', isInteger: false, size: 0 },
  { what: 'the nonce', isInteger: true, size: 8 },
]
const [EXPIRY, TTL, TOPIC, DATA, NONCE] = FIELDS.keys()
/** What `readFields` found last. A field's value counts only if it has at most 4 bytes. */
const found = { bodies: new Int32Array(5), ends: new Int32Array(5), values: new Uint32Array(5) }

/** One loop for all fields, since compiling five calls takes longer than parsing a pool of envelopes. */
function readFields(rlp: Buffer, start: number): void {
  let at = start
  for (let field = 0; field < FIELDS.length; field++) {
    const { what, isInteger, size } = FIELDS[field]
    const { list, body, end } = readSpan(rlp, at, rlp.length, what)
    if (list) throw new MalformedError(`expected ${what}, not a list`, at)
    if (isInteger && end - body > size) throw new MalformedError(`expected ${what} in at most ${size} bytes`, at)
    if (isInteger && end > body && rlp[body] === 0)
      throw new MalformedError(`expected ${what} without a leading zero`, at)
    if (field === TOPIC && end - body !== size) throw new MalformedError('expected a topic of 4 bytes', at)
    let value = 0
    for (let digit = body; digit < end && digit < body + 4; digit++) value = (value << 8) | rlp[digit]
    found.bodies[field] = body
    found.ends[field] = end
    found.values[field] = value
    at = end
  }
  if (at < rlp.length) throw new MalformedError('expected the envelope to end after its nonce', at)
}

/** `words` are little-endian, so a hash begins with the lowest byte of the first. */
function leadingZeroBits(words: Int32Array, start: number): number {
  for (let zeros = 0; zeros < 32; zeros++) {
    const byte = (words[start + (zeros >> 2)] >>> (8 * (zeros & 3))) & 0xff
    if (byte !== 0) return 8 * zeros + Math.clz32(byte) - 24
  }
  return 256
}

/** An envelope is a view of the bytes that it arrived in. Hash and PoW are worked out once, when first asked for. */
export class Envelope implements EnvelopeFields {
  readonly rlp: Buffer
  readonly expiry: number
  readonly ttl: number
  readonly topic: Topic
  readonly #fieldsStart: number
  readonly #dataStart: number
  readonly #dataEnd: number
  readonly #nonceStart: number
  #hash: Buffer | undefined
  #key: string | undefined
  /** Holds the PoW hash from `#powHashAt` on, beside those of the same batch. */
  #powHashes: Int32Array | undefined
  #powHashAt = 0

  /** Throws a MalformedError that gives the byte offset. */
  constructor(bytes: Uint8Array) {
    const rlp = asBuffer(bytesArgument(bytes, "an envelope's RLP"))
    const list = readWholeList(rlp, 'an envelope')
    readFields(rlp, list.body)
    this.rlp = rlp
    this.expiry = found.values[EXPIRY]
    this.ttl = found.values[TTL]
    this.topic = found.values[TOPIC]
    this.#fieldsStart = list.body
    this.#dataStart = found.bodies[DATA]
    this.#dataEnd = found.ends[DATA]
    this.#nonceStart = found.bodies[NONCE]
  }

  static from(fields: EnvelopeFields, nonce: bigint): Envelope {
    if (typeof nonce !== 'bigint' && !Number.isSafeInteger(nonce)) throw wrongArgument('nonce', 'a bigint', nonce)
    return new Envelope(encodeEnvelope(fieldsArgument(fields), BigInt(nonce)))
  }

  /**
   * Works out many envelopes' PoW side by side. It only saves time, and leaves out what one batch has no room for.
   * @internal
   */
  static weighAll(envelopes: readonly Envelope[]): void {
    let count = 0
    for (let at = 0; count < envelopes.length; count++) {
      const envelope = envelopes[count]
      const end = at + envelope.#dataEnd + NONCE_SIZE
      if (!batch.hasRoom(end + 1)) break
      batch.add(envelope.#writePowInput(batch.bytes, at), end)
      at = end
    }
    const words = new Int32Array(batch.hash().buffer)
    for (let index = 0; index < count; index++) {
      envelopes[index].#powHashes = words
      envelopes[index].#powHashAt = HASH_WORDS * index
    }
  }

  /**
   * The same for their hashes.
   * @internal
   */
  static hashAll(envelopes: readonly Envelope[]): void {
    let count = 0
    for (let at = 0; count < envelopes.length; count++) {
      const { rlp } = envelopes[count]
      if (!batch.hasRoom(at + rlp.length)) break
      batch.bytes.set(rlp, at)
      batch.add(at, at + rlp.length)
      at += rlp.length
    }
    const { buffer } = batch.hash()
    for (let index = 0; index < count; index++) envelopes[index].#hash = Buffer.from(buffer, 32 * index, 32)
  }

  get data(): Buffer {
    return this.rlp.subarray(this.#dataStart, this.#dataEnd)
  }

  get nonce(): bigint {
    this.writeNonce(nonceBytes, 0)
    return nonceBytes.readBigUInt64BE()
  }

  /** The sending time, in Unix seconds. */
  get sent(): number {
    return this.expiry - this.ttl
  }

  get hash(): Buffer {
    this.#hash ??= keccak256(this.rlp)
    return this.#hash
  }

  /** The hash as a Map key. */
  get key(): string {
    this.#key ??= this.hash.toString('latin1')
    return this.#key
  }

  get pow(): number {
    return this.powFor(this.ttl)
  }

  /** The PoW if the envelope lived for `ttl` seconds. */
  powFor(ttl: number): number {
    const length = this.#dataEnd - this.#fieldsStart
    return powOf(leadingZeroBits(this.#powHashes ?? this.#weigh(), this.#powHashAt), headerSize(length) + length, ttl)
  }

  /**
   * One word of the PoW hash's second half. Together they tell envelopes apart, so relaying needs no other hash.
   * @internal
   */
  fingerprint(word: number): number {
    return (this.#powHashes ?? this.#weigh())[this.#powHashAt + HASH_WORDS - FINGERPRINT_WORDS + word]
  }

  #weigh(): Int32Array {
    const input = Buffer.allocUnsafe(this.#dataEnd + NONCE_SIZE + 1)
    const hash = keccak256(input.subarray(this.#writePowInput(input, 0), this.#dataEnd + NONCE_SIZE))
    this.#powHashes = new Int32Array(HASH_WORDS)
    for (let word = 0; word < HASH_WORDS; word++) this.#powHashes[word] = hash.readInt32LE(4 * word)
    return this.#powHashes
  }

  /** Writes the RLP without the nonce, then the nonce, over a copy of the RLP at `at`. Returns where they begin. */
  #writePowInput(bytes: Uint8Array, at: number): number {
    const length = this.#dataEnd - this.#fieldsStart
    const start = at + this.#fieldsStart - headerSize(length)
    bytes.set(this.rlp, at)
    writeHeader(bytes, start, length, true)
    this.writeNonce(bytes, at + this.#dataEnd)
    return start
  }

  /**
   * In 8 bytes, big-endian, without the cost of a bigint.
   * @internal
   */
  writeNonce(out: Uint8Array, at: number): void {
    const offset = this.rlp.length - NONCE_SIZE
    for (let index = 0; index < NONCE_SIZE; index++)
      out[at + index] = offset + index < this.#nonceStart ? 0 : this.rlp[offset + index]
  }
}

/** Divides in Go's order, so that the result is the same to the last bit. */
export function powOf(zeroBits: number, size: number, ttl: number): number {
  return (zeroBits < 30 ? 1 << zeroBits : 2 ** zeroBits) / size / ttl
}

/** The leading zero bits that reach `pow`; 2 to that power is the expected number of tries. */
export function bitsFor(pow: number, size: number, ttl: number): number {
  let bits = 0
  while (bits < 256 && powOf(bits, size, ttl) < pow) bits++
  return bits
}

/** Gives the envelopes of a Messages packet, each parsed when it is reached. Error offsets count from the packet's start. */
export class PacketReader {
  /** Where the next envelope begins. */
  offset: number

  constructor(private readonly packet: Buffer) {
    this.offset = readWholeList(packet, 'a list of envelopes').body
  }

  next(): Envelope | undefined {
    const { packet, offset } = this
    if (offset === packet.length) return undefined
    this.offset = readSpan(packet, offset, packet.length, 'an envelope').end
    try {
      return new Envelope(packet.subarray(offset, this.offset))
    } catch (error) {
      throw error instanceof MalformedError ? error.shifted(offset) : error
    }
  }
}

export function* envelopesIn(packet: Buffer): Generator<Envelope, void> {
  const reader = new PacketReader(packet)
  for (let envelope = reader.next(); envelope !== undefined; envelope = reader.next()) yield envelope
}
