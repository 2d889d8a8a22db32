import { accessSync, constants, existsSync, readdirSync, statfsSync, statSync } from 'node:fs'
import { dirname, join, resolve } from 'node:path'
import { causeOf } from '../../base/errors.js'
import { isFolder } from '../../base/files.js'
import type { Settings } from '../../daemon/settings/definition.js'
import { hasArchive } from '../../daemon/settings/resolve.js'
import { type Finding, failure, ok, warning } from './finding.js'

const MiB = 2 ** 20
// LevelDB needs room for its log and for compacting.
const LEAST_FREE = 64 * MiB
const OVERHEAD = 1.5

function formatSize(bytes: number): string {
  return bytes < 1024 * MiB ? `${Math.floor(bytes / MiB)} MiB` : `${(bytes / 1024 / MiB).toFixed(1)} GiB`
}

function nearestExisting(path: string): string {
  return existsSync(path) || dirname(path) === path ? path : nearestExisting(dirname(path))
}

function storeFolders(dataDir: string): string[] {
  return ['journal', 'archive'].map((name) => join(dataDir, name)).filter(isFolder)
}

function filesIn(folder: string): string[] {
  return readdirSync(folder).map((name) => join(folder, name))
}

function checkFolder(dataDir: string, existing: string): Finding {
  const check = 'data folder'
  if (!isFolder(existing)) return failure(check, `${existing} is a file`, 'move it away, or choose another --data-dir')
  const mustWrite = (path: string): void => {
    try {
      accessSync(path, constants.R_OK | constants.W_OK)
    } catch (error) {
      // A running daemon may have deleted it since it was listed.
      if (existsSync(path)) throw new Error(`cannot write ${path}: ${causeOf(error)}`)
    }
  }
  try {
    for (const folder of [existing, ...storeFolders(dataDir)]) mustWrite(folder)
    for (const file of storeFolders(dataDir).flatMap(filesIn)) mustWrite(file)
  } catch (error) {
    return failure(
      check,
      causeOf(error),
      "run as the folder's owner, hand it over with chown -R, or choose another --data-dir",
    )
  }
  return ok(check, `${dataDir} ${existing === dataDir ? 'can be written' : 'will be made'}`)
}

function checkDisk(settings: Settings, existing: string): Finding {
  const { bavail, bsize } = statfsSync(existing)
  const free = bavail * bsize
  const [check, detail] = ['free disk', `${formatSize(free)} are free`]
  if (free < LEAST_FREE) return failure(check, detail, 'free some space, or choose another --data-dir')
  const hasLocalArchive = hasArchive(settings) && settings.mailserverPostgresUrl === undefined
  const allowed =
    OVERHEAD * ((settings.relay ? settings.maxOutboxSize : 0) + (hasLocalArchive ? settings.mailserverMaxSize : 0))
  const used = storeFolders(settings.dataDir)
    .flatMap(filesIn)
    .reduce((sum, file) => sum + (statSync(file, { throwIfNoEntry: false })?.size ?? 0), 0)
  if (free + used >= allowed) return ok(check, detail)
  const remedy = 'free some space, or lower --max-outbox-size or --mailserver-max-size'
  return warning(check, `${detail}, and the stores may grow to ${formatSize(allowed)}`, remedy)
}

async function checkPostgres(connectionString: string, seconds: number): Promise<Finding> {
  const { default: pg } = await import('pg')
  const client = new pg.Client({ connectionString, connectionTimeoutMillis: seconds * 1000 }).on('error', () => {})
  try {
    await client.connect()
    await client.end()
    return ok('PostgreSQL', 'it lets us in')
  } catch (error) {
    return failure('PostgreSQL', causeOf(error), 'check --mailserver-postgres-url and the database')
  }
}

/** Opens no store, since a daemon may be using it. */
export async function checkStorage(settings: Settings, seconds: number): Promise<Finding[]> {
  const url = settings.mailserverPostgresUrl
  const dataDir = resolve(settings.dataDir)
  const existing = nearestExisting(dataDir)
  const folder = checkFolder(dataDir, existing)
  return [
    folder,
    ...(folder.status === 'ok' ? [checkDisk(settings, existing)] : []),
    ...(hasArchive(settings) && url !== undefined ? [await checkPostgres(url, seconds)] : []),
  ]
}
