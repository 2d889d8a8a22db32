// The kinds of value that a setting can have. A parser's error says what was expected, and never repeats a secret.
import { isIP } from 'node:net'
import { homedir } from 'node:os'
import { Mistakes, UserError } from '../../base/errors.js'
import { nearest, printable } from '../../base/text.js'

export interface Kind<T> {
  /** Stands for the value in --help. Empty for a switch. */
  hint: string
  repeatable?: true
  /** `texts` has one entry for each time that the setting is given. */
  parse(texts: string[]): T
  /** Finds the values of a list in one text. */
  split?(text: string): string[]
  show?(value: T): string
  /** Writes a library's option as text, where `String` would get it wrong. */
  spell?(value: unknown): string | undefined
}

function expected(what: string, text: string): UserError {
  return new UserError(`expected ${what}, not "${printable(text.slice(0, 60))}"`)
}

/** When it is given twice, the last one counts. */
function single<T>(hint: string, parse: (text: string) => T, show?: (value: T) => string): Kind<T> {
  return {
    hint,
    show,
    parse(texts) {
      return parse((texts.at(-1) ?? '').trim())
    },
  }
}

/** Text that is kept as it is, once `check` has not thrown. */
export function checked(hint: string, check: (text: string) => unknown): Kind<string> {
  return single(hint, (text) => {
    check(text)
    return text
  })
}

/** Also takes several values in one, apart by commas or spaces. */
export function listOf<T>(kind: Kind<T>): Kind<readonly T[]> {
  const { split = (text) => text.split(/[\s,]+/).filter(Boolean) } = kind
  return {
    hint: kind.hint,
    repeatable: true,
    spell: kind.spell,
    parse(texts) {
      const mistakes = new Mistakes()
      const values = texts
        .flatMap((text) => split(text))
        .flatMap((text) => mistakes.note(() => [kind.parse([text])]) ?? [])
      mistakes.throwAny()
      return values
    },
  }
}

export const BOOLEAN_WORDS = /^(true|yes|on|y|1|false|no|off|n|0)$/i

export const SWITCH = single('', (text) => {
  if (!BOOLEAN_WORDS.test(text)) throw expected('true or false', text)
  return /^(true|yes|on|y|1)$/i.test(text)
})

export function choice<const T extends string>(...choices: T[]): Kind<T> {
  return single(choices.join('|'), (text) => {
    const chosen = choices.find((each) => each === text.toLowerCase())
    if (chosen !== undefined) return chosen
    const guess = nearest(text.toLowerCase(), choices)
    throw new UserError(
      `${expected(`one of ${choices.join(', ')}`, text).message}${guess ? `; did you mean ${guess}?` : ''}`,
    )
  })
}

export function integer(least: number, most = Number.MAX_SAFE_INTEGER, hint = 'N'): Kind<number> {
  return single(hint, (text) => {
    if (/^\d+$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text)
    throw expected(`a whole number from ${least} ${most === Number.MAX_SAFE_INTEGER ? 'up' : `to ${most}`}`, text)
  })
}

export const PORT = integer(0, 65535, 'PORT')

export const DECIMAL = single('X', (text) => {
  if (/^(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i.test(text) && Number.isFinite(Number(text))) return Number(text)
  throw expected('a number from 0 up, such as 0.2', text)
})

/** A number with one of `units` after it, or none. The result is in the smallest unit. */
function measure(
  hint: string,
  units: Record<string, number>,
  example: string,
  least: number,
  most: number,
): Kind<number> {
  const show = (value: number): string => {
    const [name, scale] = Object.entries(units).findLast(([, each]) => value > 0 && value % each === 0) ?? ['', 1]
    return `${value / scale}${name}`
  }
  const parse = (text: string): number => {
    const [, number, unit = ''] = /^(\d+(?:\.\d+)?) ?([a-z]*)$/i.exec(text) ?? []
    const scale =
      unit === '' ? 1 : Object.entries(units).find(([name]) => name.toLowerCase() === unit.toLowerCase())?.[1]
    const value = Number(number) * (scale ?? Number.NaN)
    if (Number.isNaN(value)) throw expected(example, text)
    if (value < least || value > most)
      throw expected(most === Infinity ? `at least ${show(least)}` : `${show(least)} to ${show(most)}`, text)
    return value
  }
  return single(hint, parse, show)
}

export function size(least = 0, most = Infinity): Kind<number> {
  const units = { B: 1, kB: 1e3, MB: 1e6, GB: 1e9, TB: 1e12, KiB: 2 ** 10, MiB: 2 ** 20, GiB: 2 ** 30, TiB: 2 ** 40 }
  const kind = measure('SIZE', units, 'a size such as 1048576, 150KiB or 2GB', least, most)
  return { ...kind, parse: (texts) => Math.floor(kind.parse(texts)) }
}

export function duration(least = 0, most = Infinity): Kind<number> {
  return measure('TIME', { s: 1, m: 60, h: 3600, d: 86_400 }, 'a time such as 30s, 10m, 1h or 30d', least, most)
}

export const TEXT: Kind<string> = {
  hint: 'TEXT',
  parse(texts) {
    const text = texts.at(-1) ?? ''
    if (text === '') throw new UserError('expected some text')
    return text
  },
}

export const PATH = single('PATH', (text) => {
  if (/\p{Cc}/u.test(text))
    throw new UserError(`${expected('a path', text).message}; in a settings file, put a Windows path in single quotes`)
  if (text === '') throw expected('a path', text)
  return text.replace(/^~(?=$|[/\\])/, homedir())
})

export const IP = single('IP', (text) => {
  const address = text.toLowerCase() === 'localhost' ? '127.0.0.1' : text.replace(/^\[(.*)\]$/, '$1')
  if (isIP(address) === 0) throw expected('an IP address', text)
  return address
})

const SHARD_LIST = listOf(integer(0, 1023))

/** One shard is a number, as it is in the library's options and in what `config` prints. */
export const SHARDS: Kind<number | readonly number[]> = {
  hint: 'N',
  repeatable: true,
  parse(texts) {
    const shards = [...new Set(SHARD_LIST.parse(texts))]
    if (shards.length === 0) throw new UserError('expected at least one shard')
    return shards.length === 1 ? shards[0] : shards
  },
}

export const DOMAIN = single('NAME', (text) => {
  const name = text.toLowerCase().replace(/\.$/, '')
  if (!/^[a-z\d-]+(\.[a-z\d-]+)*$/.test(name) || isIP(name) !== 0)
    throw expected('a host name such as waku.example.org', text)
  return name
})

export const NAME_SERVER = checked('IP[:PORT]', (text) => {
  if (isIP(text) === 0 && isIP(text.replace(/^\[?(.*?)\]?:[1-9]\d{0,4}$/, '$1')) === 0)
    throw expected('an IP address, with or without a port', text)
})

export const NAT = single('none|extip:IP', (text) => {
  const mode = text.toLowerCase()
  if (['none', 'any', 'upnp', 'pmp'].includes(mode) || (mode.startsWith('extip:') && isIP(mode.slice(6)) !== 0))
    return mode
  throw expected('none or extip:<IP address>', text)
})

export const ORIGIN = single('URL', (text) => {
  // A program may give any word as its origin.
  if (/^(\*|[\w.-]+)$/.test(text) || /^[a-z][\w+.-]*:\/\/[^/\s]+\/?$/i.test(text))
    return text.toLowerCase().replace(/\/$/, '')
  throw expected('an origin such as http://localhost:3000, or one word', text)
})
