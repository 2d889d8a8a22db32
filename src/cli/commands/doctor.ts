import type { Command } from 'commander'
import { nodeIdOf } from '../../address/enode.js'
import { messageOf, messagesOf, UsageError, UserError } from '../../base/errors.js'
import { printable } from '../../base/text.js'
import { knownNodeKeys, type NodeKeys } from '../../daemon/data-folder.js'
import type { Settings } from '../../daemon/settings/definition.js'
import { loadSettings, type Resolved } from '../../daemon/settings/resolve.js'
import { judgeClock } from '../doctor/clock.js'
import { type Finding, failure, ok, warning } from '../doctor/finding.js'
import { checkLegacyPeer, checkV2Peers, type PeerReport } from '../doctor/peers.js'
import { checkPorts } from '../doctor/ports.js'
import { checkStorage } from '../doctor/storage.js'
import { type JsonOption, takingSettings, withExamples, withTimeout } from '../input/options.js'
import { paint, plural, print, printJson } from '../output/text.js'
import { Steps } from '../peers/steps.js'

interface Options extends JsonOption {
  timeout: number
}

const PEERS_AT_ONCE = 8
const MARKS = { ok: paint('green', 'ok  '), warning: paint('cyan', 'note'), failure: paint('red', 'FAIL') }

async function* checkPeers(settings: Settings, keys: Partial<NodeKeys>, steps: Steps): AsyncGenerator<Finding> {
  const ownId = keys.v1 && nodeIdOf(keys.v1)
  const checks = [
    ...settings.staticnodeV1.map((address) => () => checkLegacyPeer(address, ownId, settings, steps)),
    ...(await checkV2Peers(keys.v2, settings, steps)),
  ]
  const reports: PeerReport[] = []
  for (let at = 0; at < checks.length; at += PEERS_AT_ONCE) {
    const group = await Promise.all(checks.slice(at, at + PEERS_AT_ONCE).map((check) => check()))
    reports.push(...group)
    yield* group.map(({ finding }) => finding)
  }
  if (settings.staticnodeV1.length + settings.bootnode.length + settings.dnsDiscoveryV1.length === 0)
    yield warning('legacy peers', 'none is named', 'set --staticnode-v1, unless they dial in')
  if (settings.relay && settings.staticnodeV2.length + settings.dnsDiscoveryV2.length === 0)
    yield warning('v2 peers', 'none is named', 'set --staticnode-v2, unless they dial in; or set --relay=false')
  yield judgeClock(reports.flatMap(({ peer, reading }) => (reading === undefined ? [] : { peer, reading })))
}

async function* examine(args: string[], { timeout }: Options): AsyncGenerator<Finding> {
  let resolved: Resolved
  try {
    resolved = await loadSettings(args, process.env)
  } catch (error) {
    if (!(error instanceof UserError) || error instanceof UsageError) throw error
    yield* messagesOf(error).map((message) =>
      failure('settings', message, 'mend it, and run this again for the other checks'),
    )
    return
  }
  const { settings, warnings } = resolved
  if (warnings.length === 0) yield ok('settings', 'no mistakes')
  yield* warnings.map(({ setting, problem, advice }) => warning('settings', `${setting}: ${problem}`, advice))
  yield* await checkStorage(settings, timeout)
  let keys: Partial<NodeKeys> = {}
  try {
    keys = knownNodeKeys(settings)
  } catch (error) {
    yield failure('node keys', messageOf(error), "run as the folder's owner, or restore nodekeys.json from a backup")
  }
  yield* await checkPorts(settings, keys, new Steps(timeout))
  yield* checkPeers(settings, keys, new Steps(timeout))
}

async function doctor(options: Options, { args }: Command): Promise<void> {
  let failures = 0
  for await (const finding of examine(args, options)) {
    const { check, status, detail, remedy } = finding
    if (status === 'failure') failures++
    if (options.json) await printJson(finding)
    else
      await print(
        `${MARKS[status]}  ${printable(`${check}: ${detail}`)}${remedy ? `\n      → ${printable(remedy)}` : ''}`,
      )
  }
  if (!options.json) await print(failures === 0 ? 'No check has failed.' : `${plural(failures, 'check')} failed.`)
  if (failures > 0) process.exitCode = 1
}

export function define(self: Command): void {
  withExamples(self, [
    'waku-bridge doctor --config /etc/waku-bridge.toml',
    'waku-bridge doctor --staticnode-v1 enode://… --json',
  ])
  takingSettings(withTimeout(self, 'for each step with a peer')).action(doctor)
}
