import { readFileSync } from 'node:fs'
import { parseJsonObject } from './files.js'

export const VERSION = String(
  parseJsonObject(readFileSync(new URL('../../package.json', import.meta.url), 'utf8'))?.version,
)
export const CLIENT_NAME = `waku-bridge/v${VERSION}`
/** Tells a daemon that this peer only looks, and is no recipient of anything. */
export const ONLOOKER_NAME = `${CLIENT_NAME}/onlooker`

export function isOurClient(client: string): boolean {
  return client.startsWith('waku-bridge/')
}

export function isOnlooker(client: string): boolean {
  return isOurClient(client) && client.endsWith('/onlooker')
}
