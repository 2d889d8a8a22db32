import { basename, join } from 'node:path'
import { UserError } from '../../base/errors.js'
import { isRecord } from '../../base/files.js'
import { printable } from '../../base/text.js'
import { DEFAULT_MAILSERVER_PASSWORD } from '../../mail/client.js'
import type { Fields } from './fields.js'
import { addArchive } from './folder.js'
import type { Migration } from './migration.js'

export const STATUS_GO_POW = 0.000002
const NO_DISCOVERY =
  "Status's boot and rendezvous nodes speak protocols that are not offered; name peers with staticnode-v1"

const RATE_LIMITS = {
  RateLimitIP: 'rateLimitIp',
  RateLimitPeerID: 'rateLimitPeer',
  PacketRateLimitIP: 'rateLimitIp',
  PacketRateLimitPeerID: 'rateLimitPeer',
  BytesRateLimitIP: 'rateLimitIpBytes',
  BytesRateLimitPeerID: 'rateLimitPeerBytes',
} as const

function readMailserver(fields: Fields, section: string, home: string, migration: Migration): void {
  const name = (field: string): string => `${section}.${field}`
  const [days, pause] = ['MailServerDataRetention', 'MailServerRateLimit'].map((field) =>
    Number(fields.get(name(field))),
  )
  migration.set('mailserver', true, section)
  // With both protocols, the archives become one, and the longer retention holds.
  const before = Number.parseFloat(String(migration.settings.get('mailserverRetention')))
  if (Number.isNaN(days)) migration.setDefault('mailserverRetention', 0)
  else if (days <= 0) migration.set('mailserverRetention', 0, section)
  else if (!(before === 0 || before > days))
    migration.set('mailserverRetention', `${days}d`, name('MailServerDataRetention'))
  migration.setDefault('mailserverMaxSize', 0)
  // status-go counts the seconds between requests.
  if (pause > 0) migration.set('mailserverRateLimit', 1 / pause, name('MailServerRateLimit'))
  if (fields.get(name('MailServerPassword')) !== DEFAULT_MAILSERVER_PASSWORD)
    fields.copySecret(name('MailServerPassword'), 'mailserverPasswordFile')
  fields.leaveOut(name('MailServerAsymKey'), 'requests are encrypted with the password, or for the node key')
  const usual = section === 'WakuConfig' ? 'waku' : 'wnode'
  // The file may come from a container, whose paths are others.
  const folder = fields.folder(name('DataDir')) ?? join(home, basename(String(fields.get(name('DataDir')) || usual)))
  if (fields.has(name('DatabaseConfig.PGConfig.Enabled')))
    fields.copySecret(name('DatabaseConfig.PGConfig.URI'), 'mailserverPostgresUrlFile')
  else if (!addArchive(folder, migration))
    migration.leaveOut(`the archive of ${section}`, 'its folder is not here; add the data folder to this command')
}

function readProtocol(fields: Fields, section: string, home: string, migration: Migration): void {
  const name = (field: string): string => `${section}.${field}`
  fields.copy(name('MinimumPoW'), 'wakuV1Pow')
  if (fields.has(name('MaxMessageSize'))) fields.copy(name('MaxMessageSize'), 'maxEnvelopeSize')
  if (fields.has(name('LightClient'))) fields.copy(name('LightClient'), 'light')
  // Every topic is taken unless the node is light.
  fields.get(name('FullNode'))
  if (fields.has(name('EnableRateLimiter'))) {
    for (const [field, key] of Object.entries(RATE_LIMITS)) if (fields.has(name(field))) fields.copy(name(field), key)
    fields.leaveOut(name('RateLimitTolerance'), 'a peer over its limit is held back, and not dropped')
  }
  if (fields.has(name('EnableMailServer'))) readMailserver(fields, section, home, migration)
}

function readCluster(fields: Fields, migration: Migration): void {
  if (fields.get('ClusterConfig.Enabled') === false) return
  for (const field of ['StaticNodes', 'WakuNodes', 'RelayNodes'])
    migration.addPeers(fields.get(`ClusterConfig.${field}`), `ClusterConfig.${field}`)
  fields.copyList('ClusterConfig.TrustedMailServers', 'trustedPeer')
  if (fields.has('ClusterConfig.ClusterID')) fields.copy('ClusterConfig.ClusterID', 'clusterId')
  fields.leaveOut('ClusterConfig.BootNodes', NO_DISCOVERY)
  fields.leaveOut('ClusterConfig.RendezvousNodes', NO_DISCOVERY)
  fields.leaveOut('ClusterConfig.Fleet', "no fleet's addresses are built in; only those in the files are taken")
}

/** A config.json, or one of the fleet files that status-go merges into it. `home` is its data folder. */
export function readStatusGoConfig(fields: Fields, home: string, migration: Migration): void {
  fields.copySecret('NodeKey', 'nodekeyV1File')
  migration.setListenAddress(fields.get('ListenAddr'), 'ListenAddr')
  if (fields.has('AdvertiseAddr')) migration.set('nat', `extip:${fields.get('AdvertiseAddr')}`, 'AdvertiseAddr')
  fields.copy('MaxPeers', 'maxPeers')
  migration.set(
    'logLevel',
    String(fields.get('LogLevel') ?? '')
      .toLowerCase()
      .replace('crit', 'fatal'),
    'LogLevel',
  )
  if (fields.has('HTTPEnabled')) {
    migration.setRpc(fields.get('HTTPHost'), fields.get('HTTPPort'), 'HTTPHost')
    fields.copyList('HTTPCors', 'rpcOrigin')
    fields.copyList('HTTPVirtualHosts', 'rpcHost')
  }
  readCluster(fields, migration)
  // Waku is on unless it is turned off. It comes last, so that its values win.
  if (fields.has('WhisperConfig.Enabled')) readProtocol(fields, 'WhisperConfig', home, migration)
  if (fields.get('WakuConfig.Enabled') !== false) readProtocol(fields, 'WakuConfig', home, migration)
  migration.setDefault('wakuV1Pow', STATUS_GO_POW)
  fields.leaveOutTheRest('there is no such setting here')
}

/** The list that Status publishes: for each fleet, its nodes by their role and name. */
export function readFleets(fleets: unknown, chosen: string | undefined, migration: Migration): void {
  const names = Object.keys(isRecord(fleets) ? fleets : {})
  const name = chosen ?? (names.length === 1 ? names[0] : '')
  const fleet = isRecord(fleets) && names.includes(name) ? fleets[name] : undefined
  if (!isRecord(fleet)) throw new UserError(`choose one of its fleets with --fleet: ${printable(names.join(', '))}`)
  for (const [role, nodes] of Object.entries(fleet)) {
    const addresses = isRecord(nodes) ? Object.values(nodes) : nodes
    if (role === 'mail') migration.add('trustedPeer', addresses, role)
    else if (role === 'boot' || role === 'rendezvous') migration.leaveOut(role, NO_DISCOVERY)
    else if (/whisper|waku|relay/.test(role)) migration.addPeers(addresses, role)
    else migration.leaveOut(role, 'nodes of this role are of no use here')
  }
}
