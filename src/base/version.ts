import { readFileSync } from 'node:fs'
import { parseJsonObject } from './files.js'

export const VERSION = String(
  parseJsonObject(readFileSync(new URL('../../package.json', import.meta.url), 'utf8'))?.version,
)
export const CLIENT_NAME = `waku-bridge/v${VERSION}`
