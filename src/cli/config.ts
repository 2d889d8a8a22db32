import type { Command } from 'commander'
import { settingsAsToml, visibleSettings } from '../daemon/settings/describe.js'
import { loadSettings } from '../daemon/settings/resolve.js'
import { command, type JsonOption } from './options.js'
import { note, print, printJson } from './output.js'
import { takingSettings } from './run.js'

async function config({ json }: JsonOption, { args }: Command): Promise<void> {
  const resolved = loadSettings(args, process.env)
  if (resolved.settings.staticnodeV2.length > 0) (await import('../daemon/v2-side.js')).checkMultiaddrs(resolved)
  for (const { setting, advice } of resolved.ignored) note(`${setting} has no effect: ${advice}`)
  await (json ? printJson(visibleSettings(resolved)) : print(settingsAsToml(resolved)))
}

export function configCommand(program: Command): void {
  const examples = [
    'waku-bridge config --config /etc/waku-bridge.toml',
    'waku-bridge config --rpc --shard 32 > waku-bridge.toml',
  ]
  takingSettings(
    command(program, 'config', 'Check the settings of "run", and print those in force, with secrets hidden', examples),
  ).action(config)
}
