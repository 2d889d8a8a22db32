// 7/WAKU-DATA, which is also version 1 of 26/WAKU2-PAYLOAD: flags ‖ size ‖ payload ‖ padding ‖ signature, encrypted.
import { pbkdf2, randomBytes } from 'node:crypto'
import { promisify } from 'node:util'
import { MalformedError, UserError } from '../base/errors.js'
import { gcmDecrypt, gcmEncrypt } from '../crypto/aes-gcm.js'
import { eciesDecrypt, eciesEncrypt } from '../crypto/ecies.js'
import { recoverSigner, sign } from '../crypto/secp256k1.js'
import { keccak256 } from '../keccak/index.js'

export type EncryptionKey = { symKey: Uint8Array } | { publicKey: Uint8Array }
export type DecryptionKey = { symKey: Uint8Array } | { privateKey: Uint8Array }

export interface PayloadOptions {
  /** A private key. */
  signWith?: Uint8Array
  /** By default, random bytes up to a multiple of 256. */
  padding?: Uint8Array
}

export interface OpenedPayload {
  payload: Buffer
  padding: Buffer
  /** The signer's public key, in 65 bytes. */
  signer?: Buffer
}

const SIZE_MASK = 0b011
const SIGNED = 0b100
const SIGNATURE_SIZE = 65
const PADDING_STEP = 256
// Not 65,536: Whisper's slip is part of the format.
const PASSWORD_ROUNDS = 65_356

export function symKeyFromPassword(password: string | Uint8Array): Promise<Buffer> {
  return promisify(pbkdf2)(password, '', PASSWORD_ROUNDS, 32, 'sha256')
}

function checked(key: Uint8Array, what: string): Uint8Array {
  if (key.length !== 32) throw new UserError(`${what} has 32 bytes, not ${key.length}`)
  return key
}

export function encryptPayload(payload: Uint8Array, key: EncryptionKey, options: PayloadOptions = {}): Buffer {
  if (payload.length >= 2 ** 24)
    throw new UserError(`a payload must be smaller than 16 MiB, not ${payload.length} bytes`)
  const { signWith } = options
  const sizeLength = payload.length < 2 ** 8 ? 1 : payload.length < 2 ** 16 ? 2 : 3
  const header = Buffer.alloc(1 + sizeLength, sizeLength | (signWith ? SIGNED : 0))
  header.writeUIntLE(payload.length, 1, sizeLength)
  const unpadded = header.length + payload.length + (signWith ? SIGNATURE_SIZE : 0)
  const body = Buffer.concat([
    header,
    payload,
    options.padding ?? randomBytes(PADDING_STEP - (unpadded % PADDING_STEP)),
  ])
  const plaintext = signWith ? Buffer.concat([body, sign(keccak256(body), checked(signWith, 'a private key'))]) : body
  return 'symKey' in key
    ? gcmEncrypt(checked(key.symKey, 'a symmetric key'), plaintext)
    : eciesEncrypt(key.publicKey, plaintext)
}

/** Undefined if the key does not fit. Throws a MalformedError if it fits and what it opens is broken. */
export function decryptPayload(data: Uint8Array, key: DecryptionKey): OpenedPayload | undefined {
  const plaintext =
    'symKey' in key
      ? gcmDecrypt(checked(key.symKey, 'a symmetric key'), data)
      : eciesDecrypt(checked(key.privateKey, 'a private key'), data)
  return plaintext === undefined ? undefined : parsePlaintext(plaintext)
}

export function parsePlaintext(plaintext: Buffer): OpenedPayload {
  const signed = (plaintext[0] & SIGNED) !== 0
  const end = plaintext.length - (signed ? SIGNATURE_SIZE : 0)
  const start = 1 + (plaintext[0] & SIZE_MASK)
  if (start > end) throw new MalformedError('expected flags, a size and any signature in the decrypted data', 0)
  const size = start === 1 ? 0 : plaintext.readUIntLE(1, start - 1)
  if (start + size > end) {
    throw new MalformedError(
      `expected a payload of ${size} bytes in the decrypted data, but only ${end - start} follow`,
      start,
    )
  }
  const opened = { payload: plaintext.subarray(start, start + size), padding: plaintext.subarray(start + size, end) }
  if (!signed) return opened
  return { ...opened, signer: recoverSigner(keccak256(plaintext.subarray(0, end)), plaintext.subarray(end)) }
}
