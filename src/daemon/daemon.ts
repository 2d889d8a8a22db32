import { join } from 'node:path'
import { formatEnode } from '../address/enode.js'
import { bytesArgument, checkFunction, objectArgument } from '../base/arguments.js'
import { parseHex } from '../base/bytes.js'
import { type Clock, stopwatch, systemClock, within } from '../base/clock.js'
import { deferred } from '../base/deferred.js'
import { causeOf, Mistakes } from '../base/errors.js'
import { openLevel } from '../base/level.js'
import { type Logger, silentLogger } from '../base/log.js'
import { Journal } from '../bridge/outbox/journal.js'
import { levelStore } from '../bridge/outbox/level-store.js'
import { JOURNAL_VERSION } from '../bridge/outbox/records.js'
import { Sealer } from '../envelope/sealer.js'
import { HistoryClient } from '../mail/client.js'
import type { Daemon, DaemonOptions } from './api.js'
import { createDataFolder, loadNodeKeys } from './data-folder.js'
import { legacyApi, v2Api } from './facade.js'
import { watchHealth } from './health.js'
import { createLegacyNode, findLegacyPeers, listenForLegacyPeers } from './legacy-side.js'
import { limitRepeats } from './logger.js'
import { startArchive } from './mail-side.js'
import type { Core, Parts } from './parts.js'
import { hasArchive, type Resolved, resolveSettings } from './settings/resolve.js'
import { fromOptions } from './settings/sources.js'
import { changeStaticPeers, NO_PEERS, type StaticPeers, withServers } from './static-peers.js'
import { statusOf } from './status.js'

export interface Launched extends Daemon {
  /** Takes the place of those that the settings named. */
  setStaticPeers(peers: StaticPeers): void
}

const FINISH_TIME = 2000
// For a store that does not answer.
const STEP_TIME = 10_000

async function assemble(
  resolved: Resolved,
  base: Pick<Core, 'clock' | 'log' | 'onStop'>,
  onFailure: (error: Error) => void,
): Promise<Omit<Launched, 'stop' | 'stopped'>> {
  const { settings, doubted } = resolved
  const { clock, log, onStop } = base
  const v2Side = settings.relay ? await import('./v2-side.js') : undefined

  // The journal is opened first and always: its lock is the data folder's.
  await createDataFolder(settings.dataDir)
  const journalPath = join(settings.dataDir, 'journal')
  const place = `the journal ${journalPath}`
  const db = await openLevel(journalPath, place, JOURNAL_VERSION)
  const journal = new Journal(levelStore(db, place), onFailure)
  onStop(() =>
    journal
      .flushed()
      .catch(() => {})
      .then(() => db.close()),
  )
  const keys = await loadNodeKeys(settings)

  const sealer = new Sealer(settings.sealThreads)
  onStop(() => sealer.stop())
  const legacy = createLegacyNode(settings, keys.v1, clock, log)
  onStop(() => legacy.relay.stop())
  const core: Core = {
    ...base,
    settings,
    doubted,
    legacy,
    sealer,
    history: new HistoryClient(legacy, keys.v1, sealer, clock),
  }
  const mail = hasArchive(settings) ? await startArchive(core, keys.v1) : undefined
  const v2 = await v2Side?.createV2Side(core, keys.v2, journal, mail)

  onStop(() => v2?.node.stop())
  onStop(() => legacy.finish().then(() => legacy.stop()))
  const self = await listenForLegacyPeers(core)
  const enr = await v2?.start()
  // Once peers are leaving, whatever still comes has to wait in the journal.
  onStop(() => v2?.bridge.finish(FINISH_TIME).then(() => v2.bridge.stop()))

  const parts: Parts = { ...core, self, enr, v2, mail, startedAt: clock.now(), uptime: stopwatch(clock) }
  const rpc = settings.rpc ? await (await import('./rpc-side.js')).startRpc(parts) : undefined
  const metrics = settings.metricsServer
    ? await (await import('./monitor/server.js')).startMonitor(parts, rpc)
    : undefined
  let staticPeers = withServers(settings, settings)
  changeStaticPeers(parts, NO_PEERS, staticPeers)
  await findLegacyPeers(core, keys.v1, self)
  if (v2 !== undefined) v2Side?.findV2Peers(core, v2)
  watchHealth(parts)
  for (const { problem, ...fields } of resolved.warnings) log.warn(problem, fields)

  return {
    enode: formatEnode(self),
    multiaddrs: v2?.node.multiaddrs ?? [],
    enr,
    rpc: rpc?.url,
    metrics,
    legacy: legacyApi(core),
    v2: v2 && v2Api(v2, core),
    status: () => statusOf(parts),
    trace(hash: unknown) {
      const bytes = typeof hash === 'string' ? parseHex(hash, 'hash', 32) : bytesArgument(hash, 'hash', 32)
      return v2?.bridge.trace(bytes)
    },
    setStaticPeers(peers) {
      const before = staticPeers
      staticPeers = withServers(peers, settings)
      changeStaticPeers(parts, before, staticPeers)
    },
    reloadCertificate: () => v2?.certificate?.reload(),
  }
}

export async function launch(resolved: Resolved, logger: Logger, clock: Clock): Promise<Launched> {
  const log = limitRepeats(logger, clock)
  const steps: (() => unknown)[] = []
  const stopped = deferred<Error | undefined>()
  let failure: Error | undefined
  let stopping: Promise<void> | undefined

  async function runSteps(): Promise<void> {
    for (const step of steps.reverse()) {
      try {
        await within(systemClock, STEP_TIME, Promise.resolve(step()), () => {
          throw new Error('it took too long')
        })
      } catch (error) {
        log.error('a part did not stop cleanly', { cause: causeOf(error) })
      }
    }
    stopped.resolve(failure)
  }

  function stop(): Promise<void> {
    stopping ??= runSteps()
    return stopping
  }

  // Without its journal the bridge cannot keep its promises, so it stops, and a supervisor shows that.
  function onFailure(error: Error): void {
    failure ??= error
    log.error('stopping, since the journal has failed', { cause: error.message })
    void started.then(stop, () => {})
  }

  const started = assemble(resolved, { clock, log, onStop: (step) => steps.push(step) }, onFailure)
  try {
    return { ...(await started), stop, stopped: stopped.promise }
  } catch (error) {
    await stop()
    throw error
  }
}

/** Starts what `waku-bridge run` starts. Rejects with a UserError that names the cause, and leaves nothing open. */
export async function startDaemon(given: DaemonOptions = {}): Promise<Daemon> {
  objectArgument(given, 'options')
  const { logger: givenLogger, clock: givenClock, ...options } = given
  const [logger, clock] = [givenLogger ?? silentLogger, givenClock ?? systemClock]
  for (const level of ['debug', 'info', 'warn', 'error'] as const) checkFunction(logger[level], `logger.${level}`)
  for (const method of ['now', 'after'] as const) checkFunction(clock[method], `clock.${method}`)
  const mistakes = new Mistakes()
  const resolved = await resolveSettings([fromOptions(options, mistakes)], mistakes)
  const { setStaticPeers: _, ...daemon } = await launch(resolved, logger, clock)
  return daemon
}
