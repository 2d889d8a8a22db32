import { existsSync } from 'node:fs'
import { mkdir } from 'node:fs/promises'
import { join } from 'node:path'
import { hex } from '../base/bytes.js'
import { causeOf, UserError } from '../base/errors.js'
import { checkFormatVersion, parseJsonObject, writePrivateFile } from '../base/files.js'
import { readTextFile } from '../base/text.js'
import { generatePrivateKey, parsePrivateKey } from '../crypto/secp256k1.js'
import type { Settings } from './settings/definition.js'

const NODE_KEYS_VERSION = 1

export interface NodeKeys {
  v1: Buffer
  v2: Buffer
}

export async function createDataFolder(path: string): Promise<void> {
  try {
    await mkdir(path, { recursive: true, mode: 0o700 })
  } catch (error) {
    throw new UserError(`cannot create the data folder ${path}: ${causeOf(error)}; choose another with --data-dir`)
  }
}

async function storedKeys(path: string): Promise<NodeKeys> {
  if (!existsSync(path)) {
    const keys = { version: NODE_KEYS_VERSION, v1: hex(generatePrivateKey()), v2: hex(generatePrivateKey()) }
    await writePrivateFile(path, `${JSON.stringify(keys, null, 2)}\n`)
  }
  const { version, v1, v2 } = parseJsonObject(readTextFile(path, 'the node keys')) ?? {}
  checkFormatVersion(version, NODE_KEYS_VERSION, path)
  return {
    v1: parsePrivateKey(String(v1), `the key v1 in ${path}`),
    v2: parsePrivateKey(String(v2), `the key v2 in ${path}`),
  }
}

/** A key that a setting gives is used, and never stored. */
export async function loadNodeKeys({ dataDir, nodekeyV1, nodekeyV2 }: Settings): Promise<NodeKeys> {
  const stored = await storedKeys(join(dataDir, 'nodekeys.json'))
  return {
    v1: nodekeyV1 === undefined ? stored.v1 : parsePrivateKey(nodekeyV1, '--nodekey-v1'),
    v2: nodekeyV2 === undefined ? stored.v2 : parsePrivateKey(nodekeyV2, '--nodekey-v2'),
  }
}
