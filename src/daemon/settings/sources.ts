// Reads settings from each place as text, without judging their values.
import { parse as parseToml, TomlError } from 'smol-toml'
import { UsageError, UserError } from '../../base/errors.js'
import { isRecord } from '../../base/files.js'
import { nearest, printable, readTextFile } from '../../base/text.js'
import { flagName, SETTINGS } from './definition.js'
import { BOOLEAN_WORDS, type Kind, PATH, SWITCH } from './kinds.js'
import { RETIRED } from './wakubridge.js'

/** What one place says of one setting. `place` names it in errors. */
export interface Given {
  texts: string[]
  place: string
}

export type Source = Map<string, Given>

const PREFIX = 'WAKU_BRIDGE_'
// The toolbox's keys, and what Kubernetes sets for a service named waku-bridge.
const NOT_SETTINGS = /^WAKU_BRIDGE_((SYM|PRIVATE|PUBLIC|SIGN)_KEY|PASSWORD|SERVICE_.*|PORT|PORT_\d+_.*)$/

const COMMENTS = /^\s*#.*$|#[^"'\n]*$/gm

const KINDS = new Map<string, Kind<unknown>>([
  ...Object.entries({ ...SETTINGS, ...RETIRED }).map(([key, { kind }]): [string, Kind<unknown>] => [key, kind]),
  ['config', PATH],
])

function squash(name: string): string {
  return name.replace(/[-_]/g, '').toLowerCase()
}

/** Letter case, dashes and underscores do not matter. */
function findKey(name: string): string | undefined {
  return [...KINDS.keys()].find((key) => squash(key) === squash(name))
}

export function variableName(key: string): string {
  return PREFIX + flagName(key).replaceAll('-', '_').toUpperCase()
}

function suggestion(name: string, spell: (key: string) => string): string {
  const keys = [...Object.keys(SETTINGS), 'config']
  const guess = findKey(nearest(squash(name), keys.map(squash)) ?? '')
  return guess === undefined ? 'see "waku-bridge run --help"' : `did you mean ${spell(guess)}?`
}

/** Takes `--rpc`, `--rpc=true`, `--rpc:true`, `--rpc true` and `--no-rpc`. */
export function fromFlags(args: readonly string[]): Source {
  const source: Source = new Map()
  for (let at = 0; at < args.length; at++) {
    const [, name, attached] = /^--([\w-]+)(?:[=:](.*))?$/s.exec(args[at]) ?? []
    // The argument is not shown, since it may be a key that has lost its flag.
    if (name === undefined)
      throw new UsageError(`argument ${at + 1} is not a flag; flags begin with --, see "waku-bridge run --help"`)
    const negated = findKey(name.replace(/^no-/, ''))
    const key = findKey(name) ?? (attached === undefined && KINDS.get(negated ?? '') === SWITCH ? negated : undefined)
    if (key === undefined)
      throw new UsageError(`unknown flag --${name}; ${suggestion(name, (each) => `--${flagName(each)}`)}`)
    const next: string | undefined = args[at + 1]
    let text: string | undefined = findKey(name) === undefined ? 'false' : attached
    if (KINDS.get(key) === SWITCH) text ??= BOOLEAN_WORDS.test(next ?? '') ? args[++at] : 'true'
    else if (text === undefined && next !== undefined && !next.startsWith('--')) text = args[++at]
    if (text === undefined) throw new UsageError(`--${flagName(key)} needs a value: ${KINDS.get(key)?.hint}`)
    source.set(key, { texts: [...(source.get(key)?.texts ?? []), text], place: `--${flagName(key)}` })
  }
  return source
}

export function fromEnvironment(environment: NodeJS.ProcessEnv): Source {
  const source: Source = new Map()
  for (const [name, value = ''] of Object.entries(environment)) {
    if (!name.toUpperCase().startsWith(PREFIX) || NOT_SETTINGS.test(name.toUpperCase())) continue
    const key = findKey(name.slice(PREFIX.length))
    if (key === undefined)
      throw new UserError(`unknown variable ${printable(name)}; ${suggestion(name.slice(PREFIX.length), variableName)}`)
    // An environment file saved on Windows leaves a carriage return, and `docker --env-file` leaves quotes.
    const text = value.replace(/\r$/, '').replace(/^(["'])(.*)\1$/, '$2')
    if (text !== '') source.set(key, { texts: [text], place: name })
  }
  return source
}

function fromValues(
  values: Record<string, unknown>,
  placeOf: (name: string) => string,
  spell: (key: string) => string,
): Source {
  const source: Source = new Map()
  for (const [name, value] of Object.entries(values)) {
    const key = findKey(name)
    const place = placeOf(name)
    if (key === undefined || key === 'config')
      throw new UserError(`${place}: unknown setting; ${suggestion(name, spell)}`)
    if (source.has(key)) throw new UserError(`${place}: it is set twice; keep one`)
    if (Array.isArray(value) && !KINDS.get(key)?.repeatable)
      throw new UserError(`${place}: expected one value, not a list`)
    if (value !== undefined) source.set(key, { texts: [value].flat().map(String), place })
  }
  return source
}

export function fromOptions(options: Record<string, unknown>): Source {
  return fromValues(
    options,
    (name) => `the option ${name}`,
    (key) => key,
  )
}

/** A table's name goes before its keys: `port` under `[rpc]` is `rpc-port`. */
function flatten(table: Record<string, unknown>, prefix = ''): [string, unknown][] {
  return Object.entries(table).flatMap(([name, value]) =>
    isRecord(value) && !(value instanceof Date) ? flatten(value, `${prefix}${name}-`) : [[prefix + name, value]],
  )
}

export function fromFile(path: string): Source {
  // Text copied from a web page has no-break spaces around the =.
  const text = readTextFile(path, 'the settings file', COMMENTS).replace(/^[^"'#\n]*/gm, (start) =>
    start.replaceAll('\u00a0', ' '),
  )
  const lines = text.split('\n')
  let values: Record<string, unknown>
  try {
    values = Object.fromEntries(flatten(parseToml(text)))
  } catch (error) {
    if (!(error instanceof TomlError)) throw error
    // The rest of its message quotes the file, which may hold keys.
    const problem = error.message.split('\n')[0].replace(/^Invalid TOML document: /, '')
    const line = lines[error.line - 1] ?? ''
    const mend = line.includes('\\')
      ? 'put a Windows path in single quotes'
      : 'write name = value, with text in straight quotes and true or false in lower case'
    throw new UserError(`${path}, line ${error.line}: ${problem}; ${mend}`)
  }
  const names = lines.map((line) => squash(/^\s*["']?([\w.-]+)["']?\s*=/.exec(line)?.[1].replaceAll('.', '') ?? ''))
  const placeOf = (name: string): string => {
    const exact = names.indexOf(squash(name))
    const index = exact >= 0 ? exact : names.findIndex((each) => each !== '' && squash(name).endsWith(each))
    return `${path}${index < 0 ? '' : `, line ${index + 1}`}, ${printable(name)}`
  }
  // TOML reads an unquoted 0x007f80ff as a number, and drops its leading zeros.
  const bare = lines.findIndex((line) => /^[^#"']*[=[,]\s*0x[\da-f]/i.test(line))
  if (bare >= 0) throw new UserError(`${path}, line ${bare + 1}: put hex in quotes`)
  return fromValues(values, placeOf, flagName)
}
