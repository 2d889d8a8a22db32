import type { Command } from 'commander'
import { contentTopicOf } from '../../bridge/mapping.js'
import { integer } from '../../daemon/settings/kinds.js'
import type { Topic } from '../../envelope/topic.js'
import { type Network, networkOf, pubsubTopicOf } from '../../waku2/sharding.js'
import { parsedAs } from './options.js'

export interface NetworkOptions {
  clusterId?: number
  shard?: number
  pubsubTopic?: string
}

export function withNetwork(command: Command, fallback: string): Command {
  return command
    .option('--cluster-id <n>', `the v2 cluster (default: ${fallback})`, parsedAs('--cluster-id', integer(0, 65535)))
    .option('--shard <n>', `the v2 shard (default: ${fallback})`, parsedAs('--shard', integer(0, 1023)))
    .option('--pubsub-topic <topic>', 'the pubsub topic, in place of those two')
}

/** For watch and post. */
export function withLight(command: Command, protocol: string): Command {
  return command.option(
    '--light',
    `on v2, be a light client, by ${protocol} (default: only if the peer does not relay)`,
  )
}

export function contentTopicsOf({ topic = [], contentTopic }: { topic?: Topic[]; contentTopic?: string }): string[] {
  return [...topic.map(contentTopicOf), ...(contentTopic === undefined ? [] : [contentTopic])]
}

/** For a command that joins the network. */
export function chosenNetwork({ clusterId = 0, shard = 0, pubsubTopic }: NetworkOptions): Network {
  return networkOf(clusterId, shard, pubsubTopic)
}

/** For a command that does not relay, and so can serve cluster 1 too. */
export function chosenPubsubTopic({ clusterId = 0, shard = 0, pubsubTopic }: NetworkOptions): string {
  return pubsubTopic ?? pubsubTopicOf(clusterId, shard)
}
