// Protected shards (57/STATUS-SIMPLE-SCALING): relays take only what the shard's key has signed, and lately.
import { createPublicKey, type KeyObject, verify } from 'node:crypto'
import { sign } from '../crypto/secp256k1.js'
import { sha256 } from '../crypto/sha256.js'
import type { WakuMessage } from './message.js'

/** In seconds: how far a timestamp may be from a relay's clock. */
export const PROTECTED_WINDOW = 300
export const SIGNATURE_SIZE = 64
// Go's and Nim's verifiers refuse an s above half of the curve's order.
const HALF_ORDER = Buffer.from('7fffffffffffffffffffffffffffffff5d576e7357a4501ddfe92f46681b20a0', 'hex')

/** What the signature is over, by its SHA-256. Unlike in the message hash, the timestamp is little-endian. */
export function signedBytes(
  pubsubTopic: string,
  { payload, contentTopic, timestamp = 0n, ephemeral }: WakuMessage,
): Buffer {
  const end = Buffer.alloc(9)
  end[end.writeBigInt64LE(timestamp)] = Number(ephemeral === true)
  return Buffer.concat([Buffer.from(pubsubTopic), payload, Buffer.from(contentTopic), end])
}

export function isTimely({ timestamp = 0n }: WakuMessage, nowMs: number): boolean {
  return Math.abs(Number(timestamp / 1_000_000n) - nowMs) <= 1000 * PROTECTED_WINDOW
}

export class ShardKey {
  readonly #verifier: KeyObject
  readonly #privateKey: Buffer | undefined

  /** `publicKey` has 65 bytes. */
  constructor(
    readonly publicKey: Buffer,
    privateKey?: Buffer,
  ) {
    const [x, y] = [1, 33].map((at) => publicKey.toString('base64url', at, at + 32))
    this.#verifier = createPublicKey({ format: 'jwk', key: { kty: 'EC', crv: 'secp256k1', x, y } })
    this.#privateKey = privateKey
  }

  get canSign(): boolean {
    return this.#privateKey !== undefined
  }

  /** The same message always gets the same signature (RFC 6979). Without the private key it stays as it is. */
  signed(pubsubTopic: string, message: WakuMessage): WakuMessage {
    if (this.#privateKey === undefined) return message
    return {
      ...message,
      meta: sign(sha256(signedBytes(pubsubTopic, message)), this.#privateKey).subarray(0, SIGNATURE_SIZE),
    }
  }

  hasSigned(pubsubTopic: string, message: WakuMessage): boolean {
    const { meta } = message
    if (meta?.length !== SIGNATURE_SIZE || HALF_ORDER.compare(meta.subarray(32)) < 0) return false
    return verify('sha256', signedBytes(pubsubTopic, message), { key: this.#verifier, dsaEncoding: 'ieee-p1363' }, meta)
  }
}
