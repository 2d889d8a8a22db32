// AES-256-GCM in Whisper's layout: ciphertext ‖ tag ‖ IV.
import { createCipheriv, createDecipheriv, randomBytes } from 'node:crypto'

const IV_SIZE = 12
export const GCM_OVERHEAD = 16 + IV_SIZE

export function gcmEncrypt(key: Uint8Array, plaintext: Uint8Array): Buffer {
  const iv = randomBytes(IV_SIZE)
  const cipher = createCipheriv('aes-256-gcm', key, iv)
  return Buffer.concat([cipher.update(plaintext), cipher.final(), cipher.getAuthTag(), iv])
}

/** Undefined if the data is not for this key. */
export function gcmDecrypt(key: Uint8Array, data: Uint8Array): Buffer | undefined {
  if (data.length < GCM_OVERHEAD) return undefined
  const decipher = createDecipheriv('aes-256-gcm', key, data.subarray(-IV_SIZE))
  decipher.setAuthTag(data.subarray(-GCM_OVERHEAD, -IV_SIZE))
  try {
    return Buffer.concat([decipher.update(data.subarray(0, -GCM_OVERHEAD)), decipher.final()])
  } catch {
    return undefined
  }
}
