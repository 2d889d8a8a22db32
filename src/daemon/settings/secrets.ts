import { existsSync } from 'node:fs'
import { UserError } from '../../base/errors.js'
import { fieldOf, parseJsonObject } from '../../base/files.js'
import { requirePackage } from '../../base/lazy.js'
import { readSecretFile, readTextFile } from '../../base/text.js'

export const COMMENTS = /^\s*#.*$|#[^"'\n]*$/gm

/** Text copied from a web page has no-break spaces around the =. */
export function withPlainSpaces(toml: string): string {
  return toml.replace(/^[^"'#\n]*/gm, (start) => start.replaceAll('\u00a0', ' '))
}

/** The values of a JSON or TOML file. Undefined if it is neither; the parsers' own errors would quote it. */
export function parseValues(text: string): Record<string, unknown> | undefined {
  const toml: typeof import('smol-toml') = requirePackage('smol-toml')
  try {
    return parseJsonObject(text) ?? toml.parse(withPlainSpaces(text), { integersAsBigInt: 'asNeeded' })
  } catch {
    return undefined
  }
}

/** A file that holds one secret, or `FILE#NAME.NAME` for a field of a JSON or TOML file, such as another program's. */
export function readSecret(path: string): string {
  const [, file, field] = /^(.+)#([\w.-]+)$/.exec(path) ?? []
  if (file === undefined || existsSync(path)) return readSecretFile(path, 'the file')
  const secret = fieldOf(parseValues(readTextFile(file, 'the file', COMMENTS)), field)
  if (typeof secret !== 'string' || secret === '') throw new UserError(`${file} has no text under ${field}`)
  return secret
}
