import { existsSync, statSync } from 'node:fs'
import { open, rename, unlink } from 'node:fs/promises'
import { dirname } from 'node:path'
import { causeOf, UserError } from './errors.js'

/** Replaces a file that only its owner may read. After a crash it holds the old text or the new, never a part. */
export async function writePrivateFile(path: string, text: string): Promise<void> {
  const draft = `${path}.new`
  try {
    const file = await open(draft, 'w', 0o600)
    await file
      .writeFile(text)
      .then(() => file.sync())
      .finally(() => file.close())
    await rename(draft, path)
    if (process.platform === 'win32') return
    const folder = await open(dirname(path), 'r')
    await folder.sync().finally(() => folder.close())
  } catch (error) {
    // It would hold on to the last of a full disk.
    await unlink(draft).catch(() => {})
    throw new UserError(`cannot write ${path}: ${causeOf(error)}`)
  }
}

/** Refuses what a later release wrote. */
export function checkFormatVersion(found: unknown, known: number, place: string): void {
  if (typeof found !== 'number' || !Number.isInteger(found) || found < 1) {
    throw new UserError(`${place} is damaged: it has no format version; restore it from a backup, or move it away`)
  }
  if (found > known) {
    throw new UserError(
      `${place} has format version ${found}, newer than this release reads (${known}); upgrade waku-bridge`,
    )
  }
}

export function isFolder(path: string): boolean {
  return existsSync(path) && statSync(path).isDirectory()
}

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value)
}

/** The value at `Name.Name`, in any letter case, as Go reads its files. */
export function fieldOf(values: unknown, path: string): unknown {
  return path.split('.').reduce((table, name) => {
    const found = Object.entries(isRecord(table) ? table : {}).find(([key]) => key.toLowerCase() === name.toLowerCase())
    return found?.[1]
  }, values)
}

/** Undefined unless `text` is a JSON object. JSON's own errors quote the text, which may hold keys. */
export function parseJsonObject(text: string): Record<string, unknown> | undefined {
  try {
    const value: unknown = JSON.parse(text)
    return isRecord(value) ? value : undefined
  } catch {
    return undefined
  }
}
