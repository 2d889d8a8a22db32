import type { Command } from 'commander'
import { hiddenSecrets, settingsAsToml, visibleSettings } from '../../daemon/settings/describe.js'
import { loadSettings } from '../../daemon/settings/resolve.js'
import { type JsonOption, takingSettings, withExamples } from '../input/options.js'
import { note, print, printJson } from '../output/text.js'

async function config({ json }: JsonOption, { args }: Command): Promise<void> {
  const resolved = await loadSettings(args, process.env)
  for (const { problem, setting, advice } of resolved.warnings) note(`${setting}: ${problem}; ${advice}`)
  for (const place of hiddenSecrets(resolved))
    note(
      `The output lacks the secret of ${place}. To keep it, name a file that holds it, with the setting's -file twin.`,
    )
  await (json ? printJson(visibleSettings(resolved)) : print(settingsAsToml(resolved)))
}

export function define(self: Command): void {
  const examples = [
    'waku-bridge config --config /etc/waku-bridge.toml',
    'waku-bridge config --rpc --shard 32 > waku-bridge.toml',
  ]
  takingSettings(withExamples(self, examples)).action(config)
}
