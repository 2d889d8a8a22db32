// The daemon's settings for shards and routes, for the commands that show what a bridge would make of a message.
import type { Command } from 'commander'
import { parseRoute, type Routes } from '../../bridge/routes.js'
import { integer, type Kind } from '../../daemon/settings/kinds.js'
import {
  PROTECTED_SHARD,
  parseProtectedShard,
  parseShardKeyFile,
  ROUTE,
  routesOf,
  SHARD_KEY_FILE,
} from '../../daemon/settings/routing.js'
import { type NetworkOptions, withNetwork } from './network-options.js'
import { parsedAs } from './options.js'

export interface RouteOptions extends NetworkOptions {
  bridgeRoute?: string[]
  numShardsInNetwork?: number
  protectedShard?: string[]
  protectedShardKeyFile?: string[]
}

function collected(flag: string, kind: Kind<string>): (text: string, earlier?: string[]) => string[] {
  return (text, earlier = []) => [...earlier, parsedAs(flag, kind)(text)]
}

export function withRoutes(command: Command): Command {
  return withNetwork(command, '0')
    .option(
      '--bridge-route <route>',
      "as the daemon's: TOPIC=[SHARD:]CONTENT_TOPIC; may be repeated",
      collected('--bridge-route', ROUTE),
    )
    .option(
      '--num-shards-in-network <n>',
      'a content topic picks one of this many shards',
      parsedAs('--num-shards-in-network', integer(1, 1024)),
    )
    .option('--protected-shard <shard:key>', "a shard's public key", collected('--protected-shard', PROTECTED_SHARD))
    .option(
      '--protected-shard-key-file <shard:path>',
      'its private key, to sign with',
      collected('--protected-shard-key-file', SHARD_KEY_FILE),
    )
}

/** Unlike the daemon, it needs no list of shards: all that are named count. */
export function chosenRoutes(options: RouteOptions): Routes {
  const {
    clusterId = 0,
    shard = 0,
    pubsubTopic,
    numShardsInNetwork,
    bridgeRoute = [],
    protectedShard = [],
    protectedShardKeyFile = [],
  } = options
  const named = [
    ...bridgeRoute.flatMap((text) => parseRoute(text).shard ?? []),
    ...protectedShard.map((text) => parseProtectedShard(text)[0]),
    ...protectedShardKeyFile.map((text) => parseShardKeyFile(text)[0]),
  ]
  const shards = [shard, ...named, ...Array(numShardsInNetwork ?? 0).keys()]
  return routesOf({
    clusterId,
    shard: shards,
    bridgePubsubTopic: pubsubTopic,
    numShardsInNetwork,
    bridgeRoute,
    protectedShard,
    protectedShardKeyFile,
  })
}
