import { UserError } from '../base/errors.js'
import { sha256 } from '../crypto/sha256.js'
import { DEFAULT_MAX_MESSAGE_SIZE, flawInEncoding, flawOf, type Published, type WakuMessage } from './message.js'
import { isTimely, type ShardKey } from './protection.js'

/** The pubsub topics that a node relays, and what it tells peers about them. */
export interface Network {
  /** The first of them. */
  pubsubTopic: string
  pubsubTopics: readonly string[]
  clusterId: number
  /** In the same order. Empty for a named topic. */
  shards: number[]
  /** How many shards the network has, if content topics pick theirs. */
  shardCount?: number
  /** Of the protected shards, by pubsub topic. */
  keys?: ReadonlyMap<string, ShardKey>
}

export const MAX_SHARD = 1023
const RLN_CLUSTER = 1
const STATUS_CLUSTER = 16

export function pubsubTopicOf(clusterId: number, shard: number): string {
  return `/waku/2/rs/${clusterId}/${shard}`
}

/** The largest message that a cluster's own nodes take. */
export function messageSizeOf(clusterId: number): number {
  return clusterId === STATUS_CLUSTER ? 2 ** 20 : DEFAULT_MAX_MESSAGE_SIZE
}

/** A pubsub topic takes the place of the shards. One of the form /waku/2/rs/<cluster>/<shard> sets the cluster too. */
export function anyNetworkOf(clusterId: number, shard: number | readonly number[], pubsubTopic?: string): Network {
  if (pubsubTopic === undefined) {
    const shards = [...new Set([shard].flat())]
    const pubsubTopics = shards.map((each) => pubsubTopicOf(clusterId, each))
    return { pubsubTopic: pubsubTopics[0], pubsubTopics, clusterId, shards }
  }
  if (!pubsubTopic.startsWith('/waku/2/rs/')) return { pubsubTopic, pubsubTopics: [pubsubTopic], clusterId, shards: [] }
  const parts = /^\/waku\/2\/rs\/(0|[1-9]\d*)\/(0|[1-9]\d*)$/.exec(pubsubTopic)
  if (parts === null || Number(parts[1]) > 65535 || Number(parts[2]) > MAX_SHARD)
    throw new UserError(`the pubsub topic ${pubsubTopic} must be /waku/2/rs/<cluster, up to 65535>/<shard, up to 1023>`)
  return anyNetworkOf(Number(parts[1]), Number(parts[2]))
}

/** The same, for a node that is to relay there. */
export function networkOf(clusterId: number, shard: number | readonly number[], pubsubTopic?: string): Network {
  const network = anyNetworkOf(clusterId, shard, pubsubTopic)
  if (network.clusterId === RLN_CLUSTER) {
    throw new UserError(
      'cluster 1 (The Waku Network) demands an RLN proof with every message, which waku-bridge cannot make; choose another --cluster-id',
    )
  }
  return network
}

/** Why relays on that pubsub topic would not take a message, if they would not, whatever its time. */
export function flawOn({ keys }: Network, pubsubTopic: string, message: WakuMessage): string | undefined {
  const isSigned = keys?.get(pubsubTopic)?.hasSigned(pubsubTopic, message) ?? true
  return flawOf(message) ?? (isSigned ? undefined : "its meta is not the signature of the protected shard's key")
}

/** The same, for its time. */
export function latenessOn(
  { keys }: Network,
  pubsubTopic: string,
  message: WakuMessage,
  nowMs: number,
): string | undefined {
  const isLate = keys?.has(pubsubTopic) && !isTimely(message, nowMs)
  return isLate ? 'its timestamp is more than 5 minutes off, on a protected shard' : undefined
}

/** Why we must not publish a message that a light client or the library's user gives us, if we must not. Size aside. */
export function reasonNotToPublish(
  network: Network,
  { pubsubTopic, message, data }: Published,
  nowMs: number,
): string | undefined {
  return (
    flawOn(network, pubsubTopic, message) ?? flawInEncoding(data) ?? latenessOn(network, pubsubTopic, message, nowMs)
  )
}

/** The shard that autosharding gives a content topic. Undefined if it is not of generation 0 in the usual form. */
export function autoshard(contentTopic: string, shardCount: number): number | undefined {
  const parts = /^(?:\/0)?\/([^/]+)\/([^/]+)\/[^/]+\/[^/]+$/.exec(contentTopic)
  if (parts === null) return undefined
  return Number(sha256(parts[1] + parts[2]).readBigUInt64BE(24) % BigInt(shardCount))
}

/** A content topic on one pubsub topic. */
export interface Place {
  readonly pubsubTopic: string
  readonly contentTopic: string
}

/** For a Map. */
export function keyOfPlace({ pubsubTopic, contentTopic }: Place): string {
  return `${pubsubTopic.length} ${pubsubTopic}${contentTopic}`
}
