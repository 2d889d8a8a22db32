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

function keysFile(dataDir: string): string {
  return join(dataDir, 'nodekeys.json')
}

function storedKeys(path: string): NodeKeys {
  const { version, v1, v2 } = parseJsonObject(readTextFile(path, 'the node keys')) ?? {}
  checkFormatVersion(version, NODE_KEYS_VERSION, path)
  return {
    v1: parsePrivateKey(String(v1), `the key v1 in ${path}`),
    v2: parsePrivateKey(String(v2), `the key v2 in ${path}`),
  }
}

/** A key that a setting gives is used, and never stored. */
function givenKeys({ nodekeyV1, nodekeyV2 }: Settings): Partial<NodeKeys> {
  return {
    ...(nodekeyV1 !== undefined && { v1: parsePrivateKey(nodekeyV1, '--nodekey-v1') }),
    ...(nodekeyV2 !== undefined && { v2: parsePrivateKey(nodekeyV2, '--nodekey-v2') }),
  }
}

/** The keys that there are so far. It makes none. */
export function knownNodeKeys(settings: Settings): Partial<NodeKeys> {
  const path = keysFile(settings.dataDir)
  return { ...(existsSync(path) && storedKeys(path)), ...givenKeys(settings) }
}

export async function loadNodeKeys(settings: Settings): Promise<NodeKeys> {
  const path = keysFile(settings.dataDir)
  if (!existsSync(path)) {
    const keys = { version: NODE_KEYS_VERSION, v1: hex(generatePrivateKey()), v2: hex(generatePrivateKey()) }
    await writePrivateFile(path, `${JSON.stringify(keys, null, 2)}\n`)
  }
  return { ...storedKeys(path), ...givenKeys(settings) }
}
