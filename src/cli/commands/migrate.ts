import { resolve } from 'node:path'
import type { Command } from 'commander'
import { migrate } from '../../daemon/migrate/index.js'
import type { Value } from '../../daemon/migrate/migration.js'
import { SETTINGS } from '../../daemon/settings/definition.js'
import { flagName } from '../../daemon/settings/names.js'
import { type JsonOption, withExamples } from '../input/options.js'
import { note, print, printJson } from '../output/text.js'

interface Options extends JsonOption {
  fleet?: string
  dataDir?: string
}

const CONFIG = '--config waku-bridge.toml'

function toml(value: Value): string {
  return Array.isArray(value) ? `[\n${value.map((each) => `  ${toml(each)},\n`).join('')}]` : JSON.stringify(value)
}

function forShell(path: string): string {
  return /^[\w./:\\-]+$/.test(path) ? path : `'${path.replaceAll("'", "'\\''")}'`
}

async function run(paths: string[], { fleet, dataDir, json }: Options): Promise<void> {
  const { settings, leftOut, archives, notes } = migrate(paths, fleet)
  if (dataDir !== undefined) settings.set('dataDir', resolve(dataDir))
  const lines = Object.keys(SETTINGS).flatMap((key) => {
    const value = settings.get(key)
    return value === undefined ? [] : [{ name: flagName(key), value }]
  })
  const next = [...[...archives].map((folder) => `archive import ${forShell(folder)}`), 'doctor', 'run'].map(
    (command) => `waku-bridge ${command} ${CONFIG}`,
  )
  if (json) {
    const byName = Object.fromEntries(lines.map(({ name, value }) => [name, value]))
    return printJson({ settings: byName, leftOut, notes: [...notes], next })
  }
  await print(lines.map(({ name, value }) => `${name} = ${toml(value)}`).join('\n'))
  for (const { what, why } of leftOut) note(`Left out ${what}: ${why}`)
  for (const text of notes) note(text)
  note('Save the output as waku-bridge.toml, stop the old program, and go on with:')
  for (const command of next) note(`  ${command}`)
}

export function define(self: Command): void {
  withExamples(self, [
    'waku-bridge migrate ~/.ethereum > waku-bridge.toml',
    'waku-bridge migrate /etc/statusd/config.json /var/lib/statusd > waku-bridge.toml',
  ])
    .option('--fleet <name>', 'the fleet to take, from a file with several')
    .option('--data-dir <path>', "our own data folder (default: the platform's)")
    .action(run)
}
