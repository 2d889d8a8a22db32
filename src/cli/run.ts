import type { Command } from 'commander'
import { systemClock } from '../base/clock.js'
import { launch } from '../daemon/daemon.js'
import { createLogger } from '../daemon/logger.js'
import { settingsHelp } from '../daemon/settings/describe.js'
import { loadSettings } from '../daemon/settings/resolve.js'

const SOURCES = `
Each setting comes from its flag, else from its variable (--rpc-port is WAKU_BRIDGE_RPC_PORT), else from the TOML
file that --config or WAKU_BRIDGE_CONFIG names (rpc-port = 8545). A switch is --rpc, --rpc=false or --rpc:true.

Examples:
  waku-bridge run --staticnode-v1 enode://… --staticnode-v2 /ip4/… --cluster-id 16 --shard 32 --metrics-server
  waku-bridge run --relay=false --rpc --mailserver
  waku-bridge run --config /etc/waku-bridge.toml`

async function run(args: string[]): Promise<void> {
  const resolved = loadSettings(args, process.env)
  const { settings } = resolved
  const log = createLogger(settings, process.stdout)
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
  const daemon = await launch(resolved, log, systemClock)
  const { enode, multiaddrs, rpc, metrics } = daemon
  // Scripts wait for this line, whatever the log level.
  createLogger({ ...settings, logLevel: 'info' }, process.stdout).info('ready', { enode, multiaddrs, rpc, metrics })
  void signalled.then((signal) => {
    log.info('stopping', { signal })
    return daemon.stop()
  })
  const failure = await daemon.stopped
  if (failure !== undefined) throw failure
}

/** The settings have a parser of their own, which flags, variables and the file share. */
export function takingSettings(command: Command): Command {
  return command.usage('[settings]').allowUnknownOption().allowExcessArguments()
}

export function runCommand(program: Command): void {
  takingSettings(program.command('run'))
    .description('Run the daemon')
    .addHelpText('after', () => `\n${settingsHelp()}\n${SOURCES}`)
    .action((_options: unknown, self: Command) => run(self.args))
}
