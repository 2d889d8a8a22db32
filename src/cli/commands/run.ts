import { isDeepStrictEqual } from 'node:util'
import type { Command } from 'commander'
import { systemClock } from '../../base/clock.js'
import { Coalescer } from '../../base/coalescer.js'
import { deferred } from '../../base/deferred.js'
import { messageOf } from '../../base/errors.js'
import { collectSpentBuffers } from '../../base/garbage.js'
import { type Launched, launch } from '../../daemon/daemon.js'
import { createLogger } from '../../daemon/logger.js'
import { settingsHelp } from '../../daemon/settings/describe.js'
import { flagName } from '../../daemon/settings/names.js'
import { loadSettings } from '../../daemon/settings/resolve.js'
import { takingSettings } from '../input/options.js'

const SOURCES = `
Each setting comes from its flag, else from its variable (--rpc-port is WAKU_BRIDGE_RPC_PORT), else from the TOML
file that --config or WAKU_BRIDGE_CONFIG names (rpc-port = 8545). A switch is --rpc, --rpc=false or --rpc:true.
SIGHUP reads the static peers and the log level again.

Examples:
  waku-bridge run --staticnode-v1 enode://… --staticnode-v2 /ip4/… --cluster-id 16 --shard 32 --metrics-server
  waku-bridge run --relay=false --rpc --mailserver
  waku-bridge run --config /etc/waku-bridge.toml`

const RELOADED = ['logLevel', 'staticnodeV1', 'staticnodeV2']

function needingRestart(before: Record<string, unknown>, after: Record<string, unknown>): string[] {
  return Object.keys(before)
    .filter((key) => !RELOADED.includes(key) && !isDeepStrictEqual(before[key], after[key]))
    .map(flagName)
}

async function run(args: string[]): Promise<void> {
  // One that comes during the start is acted on after it.
  const started = deferred<Launched>()
  const reloads = new Coalescer(async () => reload(await started.promise))
  process.on('SIGHUP', () => void reloads.request())
  const resolved = await loadSettings(args, process.env)
  const { settings } = resolved
  const log = createLogger(settings, process.stdout)

  async function reload(running: Launched): Promise<void> {
    try {
      running.reloadCertificate()
      if (settings.websocketSecureSupport) log.info('read the certificate again')
    } catch (error) {
      log.error('cannot read the certificate again; the old one stays', { cause: messageOf(error) })
    }
    try {
      const fresh = (await loadSettings(args, process.env)).settings
      log.setLevel(fresh.logLevel)
      running.setStaticPeers(fresh)
      log.info('read the static peers and the log level again')
      const changed = needingRestart(settings, fresh)
      if (changed.length > 0) log.warn('other settings have changed, and need a restart', { settings: changed })
    } catch (error) {
      log.error('cannot read the settings again; the old ones stay', { cause: messageOf(error) })
    }
  }

  // The first signal may come during the start. npm passes Ctrl-C on, so only a third gives up on the goodbye.
  const signalled = new Promise<string>((resolve) => {
    let count = 0
    for (const signal of ['SIGINT', 'SIGTERM'])
      process.on(signal, () => (++count > 2 ? process.exit(1) : resolve(signal)))
  })
  // libp2p can leave a rejection unhandled when a peer misbehaves, and one peer must not end the process.
  process.on('unhandledRejection', (error) =>
    log.error('an internal error was ignored; please report it', {
      cause: error instanceof Error ? error.stack : String(error),
    }),
  )
  collectSpentBuffers()
  const daemon = await launch(resolved, log, systemClock)
  started.resolve(daemon)
  const { enode, multiaddrs, enr, rpc, metrics } = daemon
  // Scripts wait for this line, whatever the log level.
  createLogger({ ...settings, logLevel: 'info' }, process.stdout).info('ready', {
    enode,
    multiaddrs,
    enr,
    rpc,
    metrics,
  })
  void signalled.then((signal) => {
    log.info('stopping', { signal })
    return daemon.stop()
  })
  const failure = await daemon.stopped
  if (failure !== undefined) throw failure
}

export function define(self: Command): void {
  takingSettings(self)
    .addHelpText('after', () => `\n${settingsHelp()}\n${SOURCES}`)
    .action(() => run(self.args))
}
