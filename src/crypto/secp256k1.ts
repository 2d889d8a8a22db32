import { createECDH, type ECDH } from 'node:crypto'
import { asBuffer, parseHex } from '../base/bytes.js'
import { MalformedError, UserError } from '../base/errors.js'
import { lazy, requirePackage } from '../base/lazy.js'

const curve = lazy(() => {
  const { secp256k1 }: typeof import('ethereum-cryptography/secp256k1.js') = requirePackage(
    'ethereum-cryptography/secp256k1.js',
  )
  // The first signature builds a table. At the default size, that holds up the event loop for over 100 ms.
  secp256k1.ProjectivePoint.BASE._setWindowSize(5)
  return secp256k1
})

// Key agreement is OpenSSL's, which is several times faster than noble's. OpenSSL cannot recover a signer.
function agreement(privateKey: Uint8Array): ECDH {
  const ecdh = createECDH('secp256k1')
  ecdh.setPrivateKey(privateKey)
  return ecdh
}

export function generatePrivateKey(): Buffer {
  return asBuffer(curve().utils.randomPrivateKey())
}

export function parsePrivateKey(text: string, what: string): Buffer {
  const key = parseHex(text, what, 32)
  if (!curve().utils.isValidPrivateKey(key)) throw new UserError(`${what} is outside the range of secp256k1 keys`)
  return key
}

/** 65 bytes, beginning with 04. */
export function publicKeyOf(privateKey: Uint8Array): Buffer {
  return agreement(privateKey).getPublicKey()
}

/** Checks a key of 33, 64 or 65 bytes, and returns it in 65 bytes or, if `compressed`, in 33. */
export function normalizePublicKey(key: Uint8Array, compressed = false): Buffer {
  try {
    const encoded = key.length === 64 ? Buffer.concat([Buffer.from([4]), key]) : key
    return asBuffer(curve().ProjectivePoint.fromHex(encoded).toRawBytes(compressed))
  } catch {
    throw new MalformedError('expected a public key that is a point on secp256k1')
  }
}

export function sharedSecret(privateKey: Uint8Array, publicKey: Uint8Array): Buffer {
  return agreement(privateKey).computeSecret(normalizePublicKey(publicKey))
}

/** r, s and v, where v is 0 or 1. */
export function sign(hash: Uint8Array, privateKey: Uint8Array): Buffer {
  const signature = curve().sign(hash, privateKey)
  return Buffer.concat([signature.toCompactRawBytes(), Buffer.from([signature.recovery])])
}

/** Takes a v of 27 or 28 too, as the specifications have it. */
export function recoverSigner(hash: Uint8Array, signature: Uint8Array): Buffer {
  try {
    const v = signature[64] >= 27 ? signature[64] - 27 : signature[64]
    const point = curve().Signature.fromCompact(signature.subarray(0, 64)).addRecoveryBit(v).recoverPublicKey(hash)
    return asBuffer(point.toRawBytes(false))
  } catch {
    throw new MalformedError('expected a valid secp256k1 signature')
  }
}

export function verify(hash: Uint8Array, signature: Uint8Array, publicKey: Uint8Array): boolean {
  return signature.length >= 64 && curve().verify(signature.subarray(0, 64), hash, publicKey)
}
