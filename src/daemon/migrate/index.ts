// Reads other programs' files and folders, and changes nothing in them.
import { existsSync } from 'node:fs'
import { dirname, join, resolve } from 'node:path'
import { at, UserError } from '../../base/errors.js'
import { fieldOf, isFolder } from '../../base/files.js'
import { readTextFile } from '../../base/text.js'
import { COMMENTS, parseValues } from '../settings/secrets.js'
import { Fields } from './fields.js'
import { addArchive, readDataFolder, readPeerList } from './folder.js'
import { GETH_POW, readGethConfig } from './geth.js'
import { Migration } from './migration.js'
import { readNwaku, readWakubridge } from './nim.js'
import { FOREIGN_FILES, type ForeignFile, recogniseFile } from './recognise.js'
import { readFleets, readStatusGoConfig, STATUS_GO_POW } from './status-go.js'

const CONFIG_FILES = ['config.json', 'config.toml']

function readSettings(kind: ForeignFile, fields: Fields, migration: Migration): void {
  let dataFolder: string | undefined
  if (kind === 'nwaku') readNwaku(fields, migration)
  else if (kind === 'wakubridge') readWakubridge(fields, migration)
  else if (kind === 'geth') dataFolder = readGethConfig(fields, migration)
  else {
    dataFolder = fields.folder('DataDir')
    readStatusGoConfig(fields, dataFolder ?? dirname(fields.path), migration)
  }
  if (dataFolder !== undefined) readDataFolder(dataFolder, migration)
}

function readFile(path: string, fleet: string | undefined, migration: Migration): void {
  const text = readTextFile(path, 'the file', COMMENTS)
  const [kind, values] = [recogniseFile(text), parseValues(text)]
  if (kind === 'nodekey') migration.setSecret('nodekeyV1File', path)
  else if (kind === 'peers') readPeerList(path, migration)
  else if (kind === 'status-go' && values === undefined)
    throw new UserError(`${path} is not valid JSON; check its commas and quotes`)
  else if (kind === undefined || values === undefined || Object.keys(values).length === 0)
    throw new UserError(`${path} is not valid TOML, or is none of these: ${Object.values(FOREIGN_FILES).join(', ')}`)
  else if (kind === 'fleets') at(path, () => readFleets(fieldOf(values, 'fleets'), fleet, migration))
  else readSettings(kind, new Fields(path, values, migration), migration)
}

function readFolder(folder: string, fleet: string | undefined, migration: Migration): void {
  if (addArchive(folder, migration)) return
  // First, so that a copy of a folder is not taken for the original that its settings name.
  const program = readDataFolder(folder, migration)
  const configs = CONFIG_FILES.map((name) => join(folder, name)).filter((path) => existsSync(path))
  if (program === undefined && configs.length === 0)
    throw new UserError(`${folder} has no nodekey, static-nodes.json, ${CONFIG_FILES.join(', ')} or archive`)
  for (const path of configs) readFile(path, fleet, migration)
  migration.setDefault('wakuV1Pow', program === 'geth' ? GETH_POW : STATUS_GO_POW)
}

/** A later path wins where two set the same thing. Peers add up. */
export function migrate(paths: readonly string[], fleet?: string): Migration {
  const migration = new Migration()
  for (const path of paths.map((each) => resolve(each)))
    (isFolder(path) ? readFolder : readFile)(path, fleet, migration)
  const { settings, defaults, notes } = migration
  for (const [key, value] of defaults) if (!settings.has(key)) settings.set(key, value)
  if (settings.has('mailserverPostgresUrlFile')) migration.archives.clear()
  if (!['relay', 'staticnodeV2', 'dnsDiscoveryV2'].some((key) => settings.has(key))) {
    settings.set('relay', false)
    notes.add(
      'This is a legacy node alone. To bridge, take out "relay = false", and set staticnode-v2, cluster-id and shard.',
    )
  }
  if (!settings.has('nodekeyV1File') && !settings.has('nodekeyV2File'))
    notes.add(
      'No node key was found, so the daemon makes a new one. To keep the old identity, add its nodekey file or data folder to this command.',
    )
  if (!settings.has('devp2pTcpPort') && settings.has('nodekeyV1File'))
    notes.add('No port was found, so it is 30303. If a flag gave another, set devp2p-tcp-port.')
  return migration
}
