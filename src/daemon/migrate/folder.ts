// What geth and status-go keep in their data folders.
import { existsSync, readdirSync } from 'node:fs'
import { basename, join } from 'node:path'
import { readTextFile } from '../../base/text.js'
import { TRUSTED_NODES } from './geth.js'
import type { Migration } from './migration.js'

const ARCHIVE_FOLDERS = ['waku', 'wnode', 'whisper']

/** False if it is no LevelDB folder. */
export function addArchive(folder: string, migration: Migration): boolean {
  if (!existsSync(join(folder, 'CURRENT'))) return false
  migration.archives.add(folder)
  migration.setDefault('mailserver', true)
  // status-go keeps everything unless it is told otherwise.
  migration.setDefault('mailserverRetention', 0)
  migration.setDefault('mailserverMaxSize', 0)
  return true
}

export function readPeerList(path: string, migration: Migration): void {
  migration.addPeers(readTextFile(path, 'the file', /^\s*(#|\/\/).*$/gm).replace(/^\s*(#|\/\/).*$/gm, ''), path)
  if (/trusted/i.test(basename(path))) migration.notes.add(TRUSTED_NODES)
}

/**
 * A node's own files are in the data folder, or in one below it that has the program's name. Returns the program, if
 * any of its files is there. Settings that are made already stay.
 */
export function readDataFolder(folder: string, migration: Migration): 'geth' | 'status-go' | undefined {
  const below = readdirSync(folder).map((name) => join(folder, name))
  const find = (name: string): string[] =>
    [folder, ...below].map((place) => join(place, name)).filter((path) => existsSync(path))
  const [key, ...otherKeys] = find('nodekey')
  if (key !== undefined && !migration.settings.has('nodekeyV1File')) migration.setSecret('nodekeyV1File', key)
  for (const other of otherKeys)
    migration.leaveOut(other, `${key} is taken as the node key; add this file to the command to use it`)
  const lists = ['static-nodes.json', 'trusted-nodes.json'].flatMap((name) => find(name).slice(0, 1))
  for (const list of lists) readPeerList(list, migration)
  const usesPostgres = migration.settings.has('mailserverPostgresUrlFile')
  const archives = ARCHIVE_FOLDERS.filter((name) => !usesPostgres && addArchive(join(folder, name), migration))
  if (archives.length > 0 || existsSync(join(folder, 'status-db'))) return 'status-go'
  return key !== undefined || lists.length > 0 ? 'geth' : undefined
}
