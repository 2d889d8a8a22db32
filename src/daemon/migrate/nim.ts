// The TOML files of wakubridge and nwaku, whose keys are their flags.
import { SETTINGS, type Settings } from '../settings/definition.js'
import { flagName } from '../settings/names.js'
import { NAT_ADVICE, RETIRED } from '../settings/wakubridge.js'
import type { Fields } from './fields.js'
import type { Migration } from './migration.js'

const WAKUBRIDGE_TOPIC = '/waku/2/default-waku/proto'
const NWAKU_TCP_PORT = 60_000

function isKey(key: string): key is keyof Settings {
  return key in SETTINGS
}

function isFileKey(key: string): key is Parameters<Migration['setSecret']>[0] {
  return key in SETTINGS && key.endsWith('File')
}

/** Takes each setting that has our name, but for those that mean something else there. */
function copySameNames(fields: Fields, migration: Migration, except: readonly string[]): void {
  for (const [key, { kind, secret }] of Object.entries(SETTINGS)) {
    const [name, twin] = [flagName(key), `${key}File`]
    if (!isKey(key) || except.includes(key)) continue
    if (secret && isFileKey(twin)) fields.copySecret(name, twin)
    else if (kind.repeatable && (key !== 'shard' || Array.isArray(fields.get(name)))) fields.copyList(name, key)
    else fields.copy(name, key)
  }
  if (/^(any|upnp|pmp)$/i.test(String(migration.settings.get('nat')))) {
    migration.settings.delete('nat')
    migration.leaveOut('nat', NAT_ADVICE)
  }
  for (const [key, { advice }] of Object.entries(RETIRED)) fields.leaveOut(flagName(key), advice)
  migration.setDefault('relay', true)
}

export function readWakubridge(fields: Fields, migration: Migration): void {
  copySameNames(fields, migration, [])
  if (!['bridgePubsubTopic', 'clusterId', 'shard'].some((key) => migration.settings.has(key))) {
    migration.setDefault('bridgePubsubTopic', WAKUBRIDGE_TOPIC)
    migration.notes.add(
      "The pubsub topic is wakubridge's default. For nwaku since v0.31, set cluster-id and shard in its place.",
    )
  }
  fields.leaveOutTheRest('there is no such setting here')
}

export function readNwaku(fields: Fields, migration: Migration): void {
  copySameNames(fields, migration, ['rpc', 'rpcAddress', 'rpcPort', 'websocketPort', 'shard', 'relay'])
  fields.get('relay')
  fields.copySecret('nodekey', 'nodekeyV2File')
  migration.set('libp2pTcpPort', fields.get('tcp-port') ?? NWAKU_TCP_PORT, 'tcp-port')
  // Here the port alone would switch WebSockets on.
  const websocketPort = fields.get('websocket-port')
  if (fields.has('websocket-support') || fields.has('websocket-secure-support'))
    migration.set('websocketPort', websocketPort, 'websocket-port')
  fields.copyList('staticnode', 'staticnodeV2')
  if (fields.get('dns-discovery') !== false) fields.copyList('dns-discovery-url', 'dnsDiscoveryV2')
  fields.copy('max-connections', 'maxV2Peers')
  fields.copy('max-msg-size', 'maxV2MessageSize')
  const shards = [fields.get('shard') ?? []].flat()
  const topics = ['pubsub-topic', 'topic', 'topics'].flatMap((name) =>
    [fields.get(name) ?? []].flat().flatMap((each) => String(each).split(' ')),
  )
  const [first, ...others] = shards.length > 0 ? shards : topics
  if (shards.length > 1) migration.add('shard', shards, 'shard')
  else migration.set(shards.length > 0 ? 'shard' : 'bridgePubsubTopic', first, 'the first shard')
  if (shards.length === 0 && others.length > 0)
    migration.leaveOut('all pubsub topics but the first', 'name several with cluster-id and shard')
  if (migration.settings.get('clusterId') === 1 || fields.get('preset') === 'twn') {
    migration.settings.delete('clusterId')
    migration.leaveOut('cluster 1', 'it demands RLN proofs, which are not offered; choose another cluster-id')
  }
  for (const name of ['rpc', 'rest']) fields.leaveOut(name, "nwaku's own APIs are not served")
  fields.leaveOutTheRest('there is no such setting here')
}
