// The key store on disk: JSON that holds one AES-256-GCM ciphertext, under a key that scrypt makes of the passphrase.
import { randomBytes, scrypt } from 'node:crypto'
import { existsSync } from 'node:fs'
import { hex } from '../base/bytes.js'
import { UserError } from '../base/errors.js'
import { checkFormatVersion, parseJsonObject, writePrivateFile } from '../base/files.js'
import { readTextFile } from '../base/text.js'
import { gcmDecrypt, gcmEncrypt } from '../crypto/aes-gcm.js'

const VERSION = 1
// Part of the format.
const SCRYPT = { N: 2 ** 15, r: 8, p: 3, maxmem: 64 * 2 ** 20 }

export interface KeyFile {
  /** Undefined for a new file. */
  content: string | undefined
  save(content: string): Promise<void>
}

function deriveKey(passphrase: string, salt: string): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    scrypt(passphrase.normalize('NFKC'), Buffer.from(salt, 'hex'), 32, SCRYPT, (error, key) =>
      error ? reject(error) : resolve(key),
    )
  })
}

export async function openKeyFile(path: string, passphrase: string): Promise<KeyFile> {
  const place = `the key store ${path}`
  const stored = existsSync(path) ? (parseJsonObject(readTextFile(path, 'the key store')) ?? {}) : undefined
  if (stored !== undefined) checkFormatVersion(stored.version, VERSION, place)
  const salt = stored === undefined ? hex(randomBytes(16)) : String(stored.salt)
  const key = await deriveKey(passphrase, salt)
  const content = stored && gcmDecrypt(key, Buffer.from(String(stored.ciphertext), 'base64'))?.toString()
  if (stored !== undefined && content === undefined)
    throw new UserError(`cannot open ${place}: the passphrase is wrong, or the file is damaged`)
  return {
    content,
    save(text) {
      const ciphertext = gcmEncrypt(key, Buffer.from(text)).toString('base64')
      return writePrivateFile(path, `${JSON.stringify({ version: VERSION, salt, ciphertext })}\n`)
    },
  }
}
