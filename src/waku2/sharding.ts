import { UserError } from '../base/errors.js'
import { sha256 } from '../crypto/sha256.js'

/** The one pubsub topic that a node relays, and what it tells peers about it. */
export interface Network {
  pubsubTopic: string
  clusterId: number
  /** Empty for a named topic. */
  shards: number[]
}

const RLN_CLUSTER = 1

/** A pubsub topic of the form /waku/2/rs/<cluster>/<shard> sets the cluster itself. */
export function networkOf(clusterId: number, shard: number, pubsubTopic?: string): Network {
  const topic = pubsubTopic ?? `/waku/2/rs/${clusterId}/${shard}`
  const parts = /^\/waku\/2\/rs\/(0|[1-9]\d*)\/(0|[1-9]\d*)$/.exec(topic)
  if (parts === null ? topic.startsWith('/waku/2/rs/') : Number(parts[1]) > 65535 || Number(parts[2]) > 1023) {
    throw new UserError(`the pubsub topic ${topic} must be /waku/2/rs/<cluster, up to 65535>/<shard, up to 1023>`)
  }
  const network =
    parts === null
      ? { pubsubTopic: topic, clusterId, shards: [] }
      : { pubsubTopic: topic, clusterId: Number(parts[1]), shards: [Number(parts[2])] }
  if (network.clusterId === RLN_CLUSTER) {
    throw new UserError(
      'cluster 1 (The Waku Network) demands an RLN proof with every message, which waku-bridge cannot make; choose another --cluster-id',
    )
  }
  return network
}

/** The shard that autosharding gives a content topic. Undefined if it is not of generation 0 in the usual form. */
export function autoshard(contentTopic: string, shardCount: number): number | undefined {
  const parts = /^(?:\/0)?\/([^/]+)\/([^/]+)\/[^/]+\/[^/]+$/.exec(contentTopic)
  if (parts === null) return undefined
  return Number(sha256(parts[1] + parts[2]).readBigUInt64BE(24) % BigInt(shardCount))
}
