import { chmod, copyFile, mkdtemp, readdir, rm, symlink } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join, resolve } from 'node:path'
import { attempt, causeOf, MalformedError, UserError } from '../base/errors.js'
import { createLevel, storeError } from '../base/level.js'
import { Envelope } from '../envelope/envelope.js'
import { CURSOR_SIZE, KEY_SIZE } from './archive.js'

/**
 * Opening a LevelDB folder writes to it, so a stand-in is opened. Tables are never changed in place, only deleted,
 * so links to them will do, however large the archive.
 */
async function mirror(folder: string, standIn: string): Promise<void> {
  const names = await readdir(folder).catch((error: unknown) => {
    throw new UserError(`cannot read ${folder}: ${causeOf(error)}`)
  })
  if (!names.includes('CURRENT')) throw new UserError(`${folder} is not a LevelDB folder: it has no file CURRENT`)
  for (const name of names.filter((each) => /^(CURRENT|MANIFEST-\d+|\d+\.(log|ldb|sst))$/.test(each))) {
    const [from, to] = [resolve(folder, name), join(standIn, name)]
    const copy = (): Promise<void> => copyFile(from, to).then(() => chmod(to, 0o600))
    await (/\.(ldb|sst)$/.test(name) ? symlink(from, to).catch(copy) : copy())
  }
}

function toEnvelope(key: Buffer, rlp: Buffer): Envelope {
  if (key.length !== CURSOR_SIZE && key.length !== KEY_SIZE) throw new MalformedError("expected a mailserver's key")
  const envelope = new Envelope(rlp)
  if (!envelope.hash.equals(key.subarray(4, CURSOR_SIZE)))
    throw new MalformedError('expected the envelope that its key names')
  return envelope
}

/** The entries of a status-go mailserver's folder, oldest first. The folder is not changed. */
export async function* readStatusGoFolder(
  folder: string,
): AsyncGenerator<{ key: Buffer; envelope: Envelope | MalformedError }> {
  const standIn = await mkdtemp(join(tmpdir(), 'waku-bridge-import-'))
  try {
    await mirror(folder, standIn)
    const db = createLevel(standIn, false)
    try {
      await db.open()
      for await (const [key, rlp] of db.iterator()) yield { key, envelope: attempt(() => toEnvelope(key, rlp)) }
    } finally {
      await db.close()
    }
  } catch (error) {
    throw storeError(`the folder ${folder}`, error)
  } finally {
    await rm(standIn, { recursive: true, force: true })
  }
}
