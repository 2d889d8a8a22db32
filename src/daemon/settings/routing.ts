// From the settings for shards, their keys and the routes, to one Routes.
import { parseHex } from '../../base/bytes.js'
import { at, UserError } from '../../base/errors.js'
import { formatRoute, parseRoute, Routes } from '../../bridge/routes.js'
import { normalizePublicKey, parsePrivateKey, publicKeyOf } from '../../crypto/secp256k1.js'
import { parseTopic } from '../../envelope/topic.js'
import { ShardKey } from '../../waku2/protection.js'
import { anyNetworkOf, type Network, pubsubTopicOf } from '../../waku2/sharding.js'
import { checked, integer, type Kind, PATH } from './kinds.js'
import { readSecret } from './secrets.js'

export interface Routing {
  clusterId: number
  shard: number | readonly number[]
  bridgePubsubTopic?: string | undefined
  numShardsInNetwork?: number | undefined
  bridgeRoute: readonly string[]
  protectedShard: readonly string[]
  protectedShardKeyFile: readonly string[]
}

/** An error never repeats what follows the colon, which may be a private key in the wrong place. */
function splitShard(text: string, rest: string): [number, string] {
  const [, shard, value] = /^(\d+)\s*:\s*(.+)$/.exec(text.trim()) ?? []
  if (shard === undefined) throw new UserError(`expected SHARD:${rest}`)
  return [integer(0, 1023).parse([shard]), value]
}

export function parseProtectedShard(text: string): [shard: number, publicKey: Buffer] {
  const [shard, digits] = splitShard(text, 'KEY')
  if (!/^(0x)?([\da-f]{66}|[\da-f]{128}|[\da-f]{130})$/i.test(digits))
    throw new UserError(`expected the public key of shard ${shard}, as 33 or 65 bytes of hex`)
  return [shard, normalizePublicKey(parseHex(digits, 'a public key'))]
}

export function parseShardKeyFile(text: string): [shard: number, path: string] {
  const [shard, path] = splitShard(text, 'PATH')
  if (/^(0x)?[\da-f]{64}$/i.test(path))
    throw new UserError(`expected a file that holds the key of shard ${shard}, not the key`)
  return [shard, PATH.parse([path])]
}

/** A list in one text is cut where an item begins, since an item may hold spaces and commas itself. */
function apartBefore(start: RegExp): (text: string) => string[] {
  return (text) => text.split(new RegExp(`[\\s,]+(?=${start.source})`, 'i')).filter((item) => item.trim() !== '')
}

export const ROUTE: Kind<string> = {
  ...checked('TOPIC=[SHARD:]CONTENT_TOPIC', parseRoute),
  split: apartBefore(/(?:0x)?[\da-f]+\s*=/),
}
export const PROTECTED_SHARD: Kind<string> = {
  ...checked('SHARD:KEY', parseProtectedShard),
  split: apartBefore(/\d+\s*:/),
}
export const SHARD_KEY_FILE: Kind<string> = {
  ...checked('SHARD:PATH', parseShardKeyFile),
  split: apartBefore(/\d+\s*:/),
}

function keysOf(
  { protectedShard, protectedShardKeyFile }: Routing,
  { clusterId, shards }: Network,
): Map<string, ShardKey> {
  const keys = new Map<string, ShardKey>()
  function add(shard: number, key: ShardKey): void {
    const pubsubTopic = pubsubTopicOf(clusterId, shard)
    if (keys.get(pubsubTopic)?.publicKey.equals(key.publicKey) === false)
      throw new UserError(`the keys given for shard ${shard} do not belong together`)
    // A fleet's list names all its protected shards, whichever a node relays.
    if (shards.includes(shard)) keys.set(pubsubTopic, key)
  }
  for (const [shard, publicKey] of protectedShard.map(parseProtectedShard)) add(shard, new ShardKey(publicKey))
  for (const [shard, path] of protectedShardKeyFile.map(parseShardKeyFile)) {
    if (!shards.includes(shard))
      throw new UserError(`shard ${shard} has a key file, and is not relayed; add --shard ${shard}`)
    const privateKey = at('--protected-shard-key-file', () => parsePrivateKey(readSecret(path), `the key in ${path}`))
    add(shard, new ShardKey(publicKeyOf(privateKey), privateKey))
  }
  return keys
}

/** Reads the key files. */
export function routesOf(routing: Routing): Routes {
  const { clusterId, shard, bridgePubsubTopic, numShardsInNetwork: shardCount } = routing
  const network = anyNetworkOf(clusterId, shard, bridgePubsubTopic)
  if (shardCount !== undefined && network.shards.length === 0)
    throw new UserError('--num-shards-in-network needs shards, and a named pubsub topic has none')
  return new Routes({ ...network, shardCount, keys: keysOf(routing, network) }, routing.bridgeRoute.map(parseRoute))
}

/** Throws if a message would have to go to a protected shard unsigned. */
export function checkSigning(
  routes: Routes,
  settings: Routing & { bridgeDirection: string; bridgeTopic: readonly string[] },
): void {
  const { bridgeRoute, bridgeDirection, bridgeTopic } = settings
  function check(what: string, pubsubTopic: string): void {
    if (routes.network.keys?.get(pubsubTopic)?.canSign === false)
      throw new UserError(
        `${what} goes to the protected shard ${pubsubTopic}; give its private key with --protected-shard-key-file`,
      )
  }
  for (const route of bridgeRoute.map(parseRoute))
    check(`the route ${formatRoute(route)}`, routes.pubsubTopicOf(route.topic))
  const areAllRouted = bridgeTopic.length > 0 && bridgeTopic.every((topic) => routes.places.has(parseTopic(topic)))
  if (bridgeDirection !== 'v2-to-v1' && !areAllRouted) check('an envelope without a route', routes.pubsubTopic)
}
