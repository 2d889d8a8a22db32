// Each key can come from a flag, a file or a variable, in that order.

import type { Command } from 'commander'
import { parseHex } from '../../base/bytes.js'
import { at, UsageError } from '../../base/errors.js'
import { readSecretFile } from '../../base/text.js'
import { normalizePublicKey, parsePrivateKey } from '../../crypto/secp256k1.js'
import { flagName, variableName } from '../../daemon/settings/names.js'
import { type DecryptionKey, type EncryptionKey, encryptPayload, symKeyFromPassword } from '../../envelope/payload.js'

const KEYS = {
  symKey: ['hex', 'a symmetric key'],
  password: ['text', 'a password that a symmetric key is made of'],
  privateKey: ['hex', "the recipient's private key"],
  publicKey: ['hex', "the recipient's public key"],
  signKey: ['hex', 'a private key to sign with'],
} as const

type KeyName = keyof typeof KEYS
export type KeyOptions = Partial<Record<KeyName | `${KeyName}File`, string>>

interface GivenKey {
  name: KeyName
  text: string
  place: string
}

function addKeys(command: Command, names: KeyName[]): Command {
  for (const name of names) {
    const [hint, help] = KEYS[name]
    command.option(`--${flagName(name)} <${hint}>`, `${help}; or set ${variableName(name)}`)
    command.option(`--${flagName(name)}-file <path>`, 'the same, from a file')
  }
  return command
}

export function withDecryptionKeys(command: Command): Command {
  return addKeys(command, ['symKey', 'password', 'privateKey'])
}

export function withEncryptionKeys(command: Command): Command {
  return addKeys(command, ['symKey', 'password', 'publicKey', 'signKey'])
}

/** Variables count only if no flag gives any of these keys. */
function givenKeys(options: KeyOptions, names: KeyName[]): GivenKey[] {
  const fromFlags = names.flatMap((name) => {
    const [text, file] = [options[name], options[`${name}File`]]
    if (text !== undefined) return [{ name, text, place: `--${flagName(name)}` }]
    return file === undefined ? [] : [{ name, text: readSecretFile(file, 'the key file'), place: `the key in ${file}` }]
  })
  const fromVariables = names.map((name) => ({
    name,
    text: process.env[variableName(name)]?.replace(/\r$/, '') ?? '',
    place: variableName(name),
  }))
  return fromFlags.length > 0 ? fromFlags : fromVariables.filter(({ text }) => text !== '')
}

async function symKeyOf({ name, text, place }: GivenKey): Promise<{ symKey: Buffer }> {
  return { symKey: name === 'password' ? await symKeyFromPassword(text) : parseHex(text, place, 32) }
}

export function decryptionKeys(options: KeyOptions): Promise<DecryptionKey[]> {
  const keys = givenKeys(options, ['symKey', 'password', 'privateKey'])
  return Promise.all(
    keys.map(async (key) =>
      key.name === 'privateKey' ? { privateKey: parsePrivateKey(key.text, key.place) } : symKeyOf(key),
    ),
  )
}

/** Returns what turns a payload into an envelope's data. Undefined if no key is given. */
export async function encrypter(options: KeyOptions): Promise<((payload: Uint8Array) => Buffer) | undefined> {
  const given = givenKeys(options, ['symKey', 'password', 'publicKey'])
  const signer = givenKeys(options, ['signKey']).at(0)
  if (given.length > 1)
    throw new UsageError(`give one key to encrypt with, not both ${given[0].place} and ${given[1].place}`)
  if (given.length === 0 && signer !== undefined)
    throw new UsageError('a signature is part of an encrypted payload; add --sym-key, --password or --public-key')
  if (given.length === 0) return undefined
  const [{ name, text, place }] = given
  const key: EncryptionKey =
    name === 'publicKey'
      ? { publicKey: at(place, () => normalizePublicKey(parseHex(text, 'it'))) }
      : await symKeyOf(given[0])
  const signWith = signer && parsePrivateKey(signer.text, signer.place)
  return (payload) => encryptPayload(payload, key, { signWith })
}
