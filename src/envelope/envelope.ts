import { asBuffer, uint32Bytes } from '../base/bytes.js'
import { MalformedError, UserError } from '../base/errors.js'
import { encodeRlp, listHeader, type RlpSpan, readSpan, readWholeList } from '../base/rlp.js'
import { Keccak, keccak256 } from '../keccak/index.js'
import type { Topic } from './topic.js'

export interface EnvelopeFields {
  /** Unix time in seconds. */
  expiry: number
  ttl: number
  topic: Topic
  data: Uint8Array
}

export const MAX_UINT32 = 0xffff_ffff

const sponge = new Keccak()
const powHash = Buffer.alloc(32)
const nonceBytes = Buffer.alloc(8)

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
    const rlp = asBuffer(bytes)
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
    return new Envelope(encodeRlp([...fieldList(fields), nonce]))
  }

  get data(): Buffer {
    return this.rlp.subarray(this.#dataStart, this.#dataEnd)
  }

  get nonce(): bigint {
    return this.#paddedNonce().readBigUInt64BE()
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
    const header = listHeader(length)
    if (this.#zeroBits < 0) {
      sponge.reset().update(header).update(this.rlp.subarray(this.#fieldsStart, this.#dataEnd))
      this.#zeroBits = leadingZeroBits(sponge.update(this.#paddedNonce()).digest(powHash))
    }
    return powOf(this.#zeroBits, header.length + length, ttl)
  }

  #paddedNonce(): Buffer {
    const offset = this.rlp.length - 8
    for (let index = 0; index < 8; index++)
      nonceBytes[index] = offset + index < this.#nonceStart ? 0 : this.rlp[offset + index]
    return nonceBytes
  }
}

function fieldList(fields: EnvelopeFields): (number | Uint8Array)[] {
  for (const name of ['expiry', 'ttl', 'topic'] as const) {
    const value = fields[name]
    if (!Number.isInteger(value) || value < 0 || value > MAX_UINT32) {
      throw new UserError(`an envelope's ${name} must be a whole number from 0 to ${MAX_UINT32}, not ${value}`)
    }
  }
  return [fields.expiry, fields.ttl, uint32Bytes(fields.topic), fields.data]
}

/** What the PoW hash takes before the nonce. */
export function shortRlp(fields: EnvelopeFields): Buffer {
  return encodeRlp(fieldList(fields))
}

/** Divides in Go's order, so that the result is the same to the last bit. */
export function powOf(zeroBits: number, size: number, ttl: number): number {
  return 2 ** zeroBits / size / ttl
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
