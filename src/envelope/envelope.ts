import { bytesArgument, wrongArgument } from '../base/arguments.js'
import { asBuffer } from '../base/bytes.js'
import { MalformedError } from '../base/errors.js'
import { headerSize, type RlpSpan, readSpan, readWholeList, writeHeader } from '../base/rlp.js'
import { keccak256, keccak256Two, MAX_PAIRED_SIZE } from '../keccak/index.js'
import { type EnvelopeFields, encodeEnvelope, fieldsArgument } from './fields.js'
import type { Topic } from './topic.js'

// The PoW hash takes the nonce in 8 bytes, where the RLP may have 1.
const NONCE_SIZE = 8
const powInputs = [0, 1].map(() => Buffer.alloc(MAX_PAIRED_SIZE))
const powHashes = [0, 1].map(() => Buffer.alloc(32))
const nonceBytes = Buffer.alloc(NONCE_SIZE)

function readString(rlp: Buffer, at: number, what: string): RlpSpan {
  const span = readSpan(rlp, at, rlp.length, what)
  if (span.list) throw new MalformedError(`expected ${what}, not a list`, at)
  return span
}

function readInteger(rlp: Buffer, at: number, what: string, size: number): RlpSpan {
  const span = readString(rlp, at, what)
  if (span.end - span.body > size) throw new MalformedError(`expected ${what} in at most ${size} bytes`, at)
  if (span.end > span.body && rlp[span.body] === 0)
    throw new MalformedError(`expected ${what} without a leading zero`, at)
  return span
}

function integerAt(rlp: Buffer, span: RlpSpan): number {
  let value = 0
  for (let at = span.body; at < span.end; at++) value = value * 256 + rlp[at]
  return value
}

function leadingZeroBits(hash: Buffer): number {
  let at = 0
  while (at < 31 && hash[at] === 0) at++
  return 8 * at + Math.clz32(hash[at]) - 24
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
  #zeroBits = -1

  /** Throws a MalformedError that gives the byte offset. */
  constructor(bytes: Uint8Array) {
    const rlp = asBuffer(bytesArgument(bytes, "an envelope's RLP"))
    const list = readWholeList(rlp, 'an envelope')
    const expiry = readInteger(rlp, list.body, 'the expiry', 4)
    const ttl = readInteger(rlp, expiry.end, 'the ttl', 4)
    const topic = readString(rlp, ttl.end, 'the topic')
    if (topic.end - topic.body !== 4) throw new MalformedError('expected a topic of 4 bytes', topic.start)
    const data = readString(rlp, topic.end, 'the data')
    const nonce = readInteger(rlp, data.end, 'the nonce', 8)
    if (nonce.end < rlp.length) throw new MalformedError('expected the envelope to end after its nonce', nonce.end)
    this.rlp = rlp
    this.expiry = integerAt(rlp, expiry)
    this.ttl = integerAt(rlp, ttl)
    this.topic = integerAt(rlp, topic)
    this.#fieldsStart = list.body
    this.#dataStart = data.body
    this.#dataEnd = data.end
    this.#nonceStart = nonce.body
  }

  static from(fields: EnvelopeFields, nonce: bigint): Envelope {
    if (typeof nonce !== 'bigint' && !Number.isSafeInteger(nonce)) throw wrongArgument('nonce', 'a bigint', nonce)
    return new Envelope(encodeEnvelope(fieldsArgument(fields), BigInt(nonce)))
  }

  /**
   * Works out two envelopes' hashes side by side, and their PoW too if `isNew` holds for both. It only saves time.
   * @internal
   */
  static hashTwo(first: Envelope, second: Envelope, isNew: (envelope: Envelope) => boolean): void {
    if (Math.max(first.rlp.length, second.rlp.length) + NONCE_SIZE > MAX_PAIRED_SIZE) return
    first.#hash = Buffer.allocUnsafe(32)
    second.#hash = Buffer.allocUnsafe(32)
    keccak256Two(first.rlp, second.rlp, first.#hash, second.#hash)
    if (!isNew(first) || !isNew(second)) return
    keccak256Two(first.#powInput(powInputs[0]), second.#powInput(powInputs[1]), powHashes[0], powHashes[1])
    first.#zeroBits = leadingZeroBits(powHashes[0])
    second.#zeroBits = leadingZeroBits(powHashes[1])
  }

  get data(): Buffer {
    return this.rlp.subarray(this.#dataStart, this.#dataEnd)
  }

  get nonce(): bigint {
    this.#writeNonce(nonceBytes, 0)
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
    if (this.#zeroBits < 0) this.#zeroBits = leadingZeroBits(keccak256(this.#powInput(powInputs[0]), powHashes[0]))
    const length = this.#dataEnd - this.#fieldsStart
    return powOf(this.#zeroBits, headerSize(length) + length, ttl)
  }

  /** The RLP without the nonce, then the nonce. It is built in `scratch` where it fits. */
  #powInput(scratch: Buffer): Buffer {
    const length = this.#dataEnd - this.#fieldsStart
    const start = this.#fieldsStart - headerSize(length)
    const input =
      this.rlp.length + NONCE_SIZE <= scratch.length ? scratch : Buffer.allocUnsafe(this.rlp.length + NONCE_SIZE)
    input.set(this.rlp)
    writeHeader(input, start, length, true)
    this.#writeNonce(input, this.#dataEnd)
    return input.subarray(start, this.#dataEnd + NONCE_SIZE)
  }

  #writeNonce(out: Buffer, at: number): void {
    const offset = this.rlp.length - NONCE_SIZE
    for (let index = 0; index < NONCE_SIZE; index++)
      out[at + index] = offset + index < this.#nonceStart ? 0 : this.rlp[offset + index]
  }
}

/** Divides in Go's order, so that the result is the same to the last bit. */
export function powOf(zeroBits: number, size: number, ttl: number): number {
  return (zeroBits < 30 ? 1 << zeroBits : 2 ** zeroBits) / size / ttl
}

/** The envelopes of a Messages packet, each parsed when it is reached. Error offsets count from the packet's start. */
export function* envelopesIn(packet: Buffer): Generator<Envelope, void> {
  const list = readWholeList(packet, 'a list of envelopes')
  for (let at = list.body; at < list.end; ) {
    const { end } = readSpan(packet, at, list.end, 'an envelope')
    let envelope: Envelope
    try {
      envelope = new Envelope(packet.subarray(at, end))
    } catch (error) {
      throw error instanceof MalformedError ? error.shifted(at) : error
    }
    yield envelope
    at = end
  }
}
