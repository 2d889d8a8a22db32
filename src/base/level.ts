import { readdir, readFile } from 'node:fs/promises'
import { join } from 'node:path'
import { ClassicLevel } from 'classic-level'
import { causeOf, codeOf, UserError } from './errors.js'
import { checkFormatVersion } from './files.js'

export type Level = ClassicLevel<Buffer, Buffer>

export const VERSION_KEY = Buffer.from('version')

export function damaged(place: string, detail: string): UserError {
  return new UserError(
    `${place} is damaged (${detail}); restore it from a backup, or move it away to start an empty one`,
  )
}

/** What went wrong with a store, and what to do about it. */
export function storeError(place: string, error: unknown): UserError {
  if (error instanceof UserError) return error
  const root = error instanceof Error && error.cause !== undefined ? error.cause : error
  const cause = causeOf(root)
  if (codeOf(root) === 'LEVEL_LOCKED') {
    return new UserError(`${place} is in use by another process; stop it, or choose another --data-dir`)
  }
  if (codeOf(root) === 'LEVEL_CORRUPTION' || /No such file/.test(cause)) return damaged(place, cause)
  if (/No space left|disk is full|File too large|quota/i.test(cause)) {
    return new UserError(`cannot write ${place}: the disk is full (${cause}); free some space and start again`)
  }
  return new UserError(`cannot use ${place}: ${cause}`)
}

export function createLevel(path: string, createIfMissing: boolean): Level {
  return new ClassicLevel<Buffer, Buffer>(path, { keyEncoding: 'buffer', valueEncoding: 'buffer', createIfMissing })
}

/** Opens or creates one of our LevelDB stores. `place` names it in errors. A new one gets the format `version`. */
export async function openLevel(path: string, place: string, version: number, newest = version): Promise<Level> {
  const files = await readdir(path).catch((): string[] => [])
  // LevelDB would take this for a new store, and delete the tables.
  if (!files.includes('CURRENT') && files.some((name) => /\.(ldb|log)$/.test(name))) {
    throw damaged(place, 'its file CURRENT is missing')
  }
  const db = createLevel(path, true)
  try {
    await db.open()
    // LevelDB skips records that fail their checksum, and says so only in its own log.
    const skipped = /dropping (\d+) bytes; Corruption/.exec(await readFile(join(path, 'LOG'), 'utf8').catch(() => ''))
    if (skipped !== null) {
      throw new UserError(
        `${place} is damaged: ${skipped[1]} bytes of its latest records are lost; start again to go on without them`,
      )
    }
    const stored = await db.get(VERSION_KEY)
    const isNew = stored === undefined && (await db.keys({ limit: 1 }).all()).length === 0
    if (isNew) await db.put(VERSION_KEY, Buffer.from(String(version)), { sync: true })
    else checkFormatVersion(Number(stored?.toString()), newest, place)
    return db
  } catch (error) {
    await db.close().catch(() => {})
    throw storeError(place, error)
  }
}
