// ECIES as go-ethereum has it, for the RLPx handshake and for payloads: key ‖ IV ‖ AES-128-CTR ‖ HMAC-SHA256.
import { createCipheriv, createHash, createHmac, randomBytes, timingSafeEqual } from 'node:crypto'
import { EMPTY, uint32Bytes } from '../base/bytes.js'
import { attempt, MalformedError } from '../base/errors.js'
import { generatePrivateKey, publicKeyOf, sharedSecret } from './secp256k1.js'

export const ECIES_OVERHEAD = 65 + 16 + 32

interface Keys {
  cipher: Buffer
  mac: Buffer
}

function deriveKeys(secret: Buffer): Keys {
  // NIST SP 800-56A's concatenation KDF; one round gives enough.
  const material = createHash('sha256').update(uint32Bytes(1)).update(secret).digest()
  return { cipher: material.subarray(0, 16), mac: createHash('sha256').update(material.subarray(16)).digest() }
}

function tag(keys: Keys, body: Uint8Array, macData: Uint8Array): Buffer {
  return createHmac('sha256', keys.mac).update(body).update(macData).digest()
}

export function eciesEncrypt(publicKey: Uint8Array, plaintext: Uint8Array, macData: Uint8Array = EMPTY): Buffer {
  const ephemeralKey = generatePrivateKey()
  const keys = deriveKeys(sharedSecret(ephemeralKey, publicKey))
  const iv = randomBytes(16)
  const body = Buffer.concat([iv, createCipheriv('aes-128-ctr', keys.cipher, iv).update(plaintext)])
  return Buffer.concat([publicKeyOf(ephemeralKey), body, tag(keys, body, macData)])
}

/** False for most data that was encrypted in another way. */
export function mayBeEcies(data: Uint8Array): boolean {
  return data.length >= ECIES_OVERHEAD && data[0] === 4
}

/** Undefined if the data is not for this key. */
export function eciesDecrypt(
  privateKey: Uint8Array,
  data: Uint8Array,
  macData: Uint8Array = EMPTY,
): Buffer | undefined {
  if (!mayBeEcies(data)) return undefined
  const secret = attempt(() => sharedSecret(privateKey, data.subarray(0, 65)))
  if (secret instanceof MalformedError) return undefined
  const keys = deriveKeys(secret)
  const body = data.subarray(65, -32)
  if (!timingSafeEqual(tag(keys, body, macData), data.subarray(-32))) return undefined
  return createCipheriv('aes-128-ctr', keys.cipher, body.subarray(0, 16)).update(body.subarray(16))
}
