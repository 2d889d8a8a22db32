// Reads settings from each place as text, without judging their values.

import { parse as parseToml, TomlError } from 'smol-toml'
import { describeValue } from '../../base/arguments.js'
import { at, type Mistakes, UsageError, UserError } from '../../base/errors.js'
import { isFolder, isRecord } from '../../base/files.js'
import { editDistance, nearest, printable, readTextFile } from '../../base/text.js'
import { FOREIGN_FILES, recogniseFile } from '../migrate/recognise.js'
import { SETTINGS } from './definition.js'
import { foreignName } from './foreign.js'
import { BOOLEAN_WORDS, type Kind, PATH, SWITCH } from './kinds.js'
import { flagName, squash, VARIABLE_PREFIX, variableName } from './names.js'
import { COMMENTS, withPlainSpaces } from './secrets.js'
import { RETIRED } from './wakubridge.js'

/** What one place says of one setting. `place` names it in errors. */
export interface Given {
  texts: string[]
  place: string
}

export type Source = Map<string, Given>

/** What does not keep the daemon from starting. `problem` is a constant. */
export interface Warning {
  problem: string
  setting: string
  advice: string
}

// The toolbox's keys, and what Kubernetes sets for a service named waku-bridge.
const NOT_SETTINGS = /^WAKU_BRIDGE_((SYM|PRIVATE|PUBLIC|SIGN)_KEY|PASSWORD|SERVICE_.*|PORT|PORT_\d+_.*)$/

const KINDS = new Map<string, Kind<unknown>>([
  ...Object.entries({ ...SETTINGS, ...RETIRED }).map(([key, { kind }]): [string, Kind<unknown>] => [key, kind]),
  ['config', PATH],
])

function findKey(name: string): string | undefined {
  return [...KINDS.keys()].find((key) => squash(key) === squash(name))
}

const OUR_KEYS = [...Object.keys(SETTINGS), 'config']

function suggestion(name: string, spell: (key: string) => string): string {
  const foreign = foreignName(name)
  if (foreign !== undefined) return 'key' in foreign ? `here it is ${spell(foreign.key)}` : foreign.advice
  const guess = findKey(nearest(squash(name), OUR_KEYS.map(squash)) ?? '')
  return guess === undefined ? 'see "waku-bridge run --help"' : `did you mean ${spell(guess)}?`
}

/** Takes `--rpc`, `--rpc=true`, `--rpc:true`, `--rpc true` and `--no-rpc`. */
export function fromFlags(args: readonly string[], mistakes: Mistakes): Source {
  const source: Source = new Map()
  const refuse = (message: string): void => mistakes.add(new UsageError(message))
  for (let at = 0; at < args.length; at++) {
    const [, name, attached] = /^--([\w.-]+)(?:[=:](.*))?$/s.exec(args[at]) ?? []
    if (name === undefined) {
      // The argument is not shown, since it may be a key that has lost its flag.
      refuse(`argument ${at + 1} is not a flag; flags begin with --, see "waku-bridge run --help"`)
      continue
    }
    const negated = findKey(name.replace(/^no-/, ''))
    const key = findKey(name) ?? (attached === undefined && KINDS.get(negated ?? '') === SWITCH ? negated : undefined)
    const next: string | undefined = args[at + 1]
    let text: string | undefined = key !== undefined && findKey(name) === undefined ? 'false' : attached
    if (KINDS.get(key ?? '') === SWITCH) text ??= BOOLEAN_WORDS.test(next ?? '') ? args[++at] : 'true'
    else if (text === undefined && next !== undefined && !next.startsWith('--')) text = args[++at]
    if (key === undefined) refuse(`unknown flag --${name}; ${suggestion(name, (each) => `--${flagName(each)}`)}`)
    else if (text === undefined) refuse(`--${flagName(key)} needs a value: ${KINDS.get(key)?.hint}`)
    else source.set(key, { texts: [...(source.get(key)?.texts ?? []), text], place: `--${flagName(key)}` })
  }
  return source
}

function isNearMiss(name: string): boolean {
  const word = squash(name)
  return OUR_KEYS.some((key) => editDistance(word, squash(key)) <= (word.length < 8 ? 1 : 2))
}

/** A deploy script may have variables of its own under our prefix, so only a near miss of a setting is a mistake. */
export function fromEnvironment(environment: NodeJS.ProcessEnv, mistakes: Mistakes, warnings: Warning[]): Source {
  const source: Source = new Map()
  for (const [name, value = ''] of Object.entries(environment)) {
    if (!name.toUpperCase().startsWith(VARIABLE_PREFIX) || NOT_SETTINGS.test(name.toUpperCase())) continue
    const word = name.slice(VARIABLE_PREFIX.length)
    const key = findKey(word)
    if (key === undefined) {
      const advice = suggestion(word, variableName)
      if (isNearMiss(word)) mistakes.add(new UserError(`unknown variable ${printable(name)}; ${advice}`))
      else warnings.push({ problem: 'a variable is no setting, and is ignored', setting: name, advice })
      continue
    }
    // An environment file saved on Windows leaves a carriage return, and `docker --env-file` leaves quotes.
    const text = value.replace(/\r$/, '').replace(/^(["'])(.*)\1$/, '$2')
    if (text !== '') source.set(key, { texts: [text], place: name })
  }
  return source
}

interface Reading {
  placeOf(name: string): string
  spellKey(key: string): string
  spellValue(value: unknown, kind: Kind<unknown>): string
}

function fromValues(values: Record<string, unknown>, reading: Reading, mistakes: Mistakes): Source {
  const source: Source = new Map()
  function read(name: string, value: unknown, place: string): void {
    const key = findKey(name)
    const kind = KINDS.get(key ?? '')
    if (key === undefined || key === 'config' || kind === undefined)
      throw new UserError(`unknown setting; ${suggestion(name, reading.spellKey)}`)
    if (source.has(key)) throw new UserError('it is set twice; keep one')
    if (Array.isArray(value) && !kind.repeatable) throw new UserError('expected one value, not a list')
    if (value !== undefined && value !== null)
      source.set(key, { texts: [value].flat().map((each) => reading.spellValue(each, kind)), place })
  }
  for (const [name, value] of Object.entries(values)) {
    const place = reading.placeOf(name)
    mistakes.note(() => at(place, () => read(name, value, place)))
  }
  return source
}

function spellOption(value: unknown, kind: Kind<unknown>): string {
  const text = kind.spell?.(value)
  if (text !== undefined) return text
  const fits = typeof value === 'boolean' ? kind === SWITCH : ['string', 'number', 'bigint'].includes(typeof value)
  if (fits || value instanceof URL) return String(value)
  throw new UserError(`expected ${kind.hint || 'true or false'}, not ${describeValue(value)}`)
}

export function fromOptions(options: Record<string, unknown>, mistakes: Mistakes): Source {
  const reading: Reading = { placeOf: (name) => `the option ${name}`, spellKey: (key) => key, spellValue: spellOption }
  return fromValues(options, reading, mistakes)
}

/** A table's name goes before its keys: `port` under `[rpc]` is `rpc-port`. */
function flatten(table: Record<string, unknown>, prefix = ''): [string, unknown][] {
  return Object.entries(table).flatMap(([name, value]) =>
    isRecord(value) && !(value instanceof Date) ? flatten(value, `${prefix}${name}-`) : [[prefix + name, value]],
  )
}

export function fromFile(path: string, mistakes: Mistakes): Source {
  const pointToMigrate = (what: string): UserError =>
    new UserError(`${path} is ${what}; "waku-bridge migrate ${path}" prints settings that --config takes`)
  if (isFolder(path)) throw pointToMigrate('a folder')
  const text = withPlainSpaces(readTextFile(path, 'the settings file', COMMENTS))
  const foreign = recogniseFile(text)
  if (foreign !== undefined && foreign !== 'wakubridge') throw pointToMigrate(FOREIGN_FILES[foreign])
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
  return fromValues(values, { placeOf, spellKey: flagName, spellValue: (value) => String(value) }, mistakes)
}
