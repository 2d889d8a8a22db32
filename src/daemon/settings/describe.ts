// The settings for people: --help, the reference page, and what `config` prints.
import { withoutPassword } from '../../address/spellings.js'
import { SETTING_GROUPS, SETTINGS, type Setting } from './definition.js'
import { flagName } from './names.js'
import type { Resolved } from './resolve.js'

const HIDDEN = '(hidden)'
const COLUMN = 36

function isUnset(value: unknown): boolean {
  return value === undefined || (Array.isArray(value) && value.length === 0)
}

function shownItem(item: unknown): unknown {
  return typeof item === 'string' ? withoutPassword(item) : item
}

function defaultOf({ kind, fallback, shown }: Setting<unknown>): string {
  return shown ?? (isUnset(fallback) ? 'none' : (kind.show?.(fallback) ?? String(fallback)))
}

function usageOf(key: string, { kind }: Setting<unknown>): string {
  return `--${flagName(key)} ${kind.hint}${kind.repeatable ? '...' : ''}`.trim()
}

function eachGroup(render: (title: string, settings: [string, Setting<unknown>][]) => string[]): string {
  return Object.entries(SETTING_GROUPS)
    .map(([title, group]) => render(title, Object.entries(group)).join('\n'))
    .join('\n\n')
}

export function settingsHelp(): string {
  const line = (usage: string, help: string): string =>
    `  ${usage.length < COLUMN ? usage.padEnd(COLUMN) : `${usage}\n${' '.repeat(COLUMN + 2)}`}${help}`
  return eachGroup((title, settings) => [
    `${title}:`,
    ...settings.map(([key, setting]) =>
      line(usageOf(key, setting), `${setting.help} (default: ${defaultOf(setting)})`),
    ),
  ])
}

export function settingsReference(): string {
  const row = ([key, setting]: [string, Setting<unknown>]): string =>
    `| \`${usageOf(key, setting).replaceAll('|', '\\|')}\` | ${defaultOf(setting)} | ${setting.help} |`
  return eachGroup((title, settings) => [
    `## ${title}`,
    '',
    '| Setting | Default | Meaning |',
    '|---|---|---|',
    ...settings.map(row),
  ])
}

/** By flag name, with secrets hidden. */
export function visibleSettings({ settings }: Resolved): Record<string, unknown> {
  return Object.fromEntries(
    Object.entries(settings).map(([key, value]) => [
      flagName(key),
      value === undefined ? null : SETTINGS[key].secret ? HIDDEN : Array.isArray(value) ? value.map(shownItem) : value,
    ]),
  )
}

/** The places of the secrets that are set, and that a printed file lacks. */
export function hiddenSecrets({ settings, places }: Resolved): string[] {
  const values: Record<string, unknown> = settings
  const hasPassword = (value: unknown): boolean =>
    Array.isArray(value) && value.some((each) => shownItem(each) !== each)
  return [...places].filter(([key]) => SETTINGS[key].secret || hasPassword(values[key])).map(([, place]) => place)
}

/** A settings file. Secrets and unset values are comments, so that it can be read back. */
export function settingsAsToml(resolved: Resolved): string {
  const values = visibleSettings(resolved)
  const byTopic = resolved.settings.bridgePubsubTopic !== undefined
  const line = ([key, { kind, secret }]: [string, Setting<unknown>]): string => {
    const name = flagName(key)
    const value = values[name]
    const place = resolved.places.has(key) ? `  # from ${resolved.places.get(key)}` : ''
    if (value === null || (byTopic && place === '' && (key === 'clusterId' || key === 'shard')))
      return `# ${name} is not set`
    // With its unit, it would no longer be in doubt.
    if ([...resolved.doubted].some((doubted) => doubted === key)) return `${name} = ${value}${place}`
    return secret ? `# ${name} = ${HIDDEN}${place}` : `${name} = ${JSON.stringify(kind.show?.(value) ?? value)}${place}`
  }
  return eachGroup((title, settings) => [`## ${title}`, ...settings.map(line)])
}
