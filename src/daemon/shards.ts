import type { ShardStatus } from './api.js'
import type { V2Parts } from './parts.js'

export function shardsOf({ node, bridge }: V2Parts): ShardStatus[] {
  const { routes, outcomes, ways } = bridge
  const { pubsubTopics, shards, keys } = node.network
  const waiting = new Map<string, number>()
  for (const { topic, count } of outcomes.outbox.queues('v1_to_v2').values())
    waiting.set(routes.pubsubTopicOf(topic), (waiting.get(routes.pubsubTopicOf(topic)) ?? 0) + count)
  return pubsubTopics.map((pubsubTopic, index) => {
    const key = keys?.get(pubsubTopic)
    const { received = 0, published = 0 } = node.trafficOn.get(pubsubTopic)?.toJSON() ?? {}
    const { by } = node.fallback.hearingOn(pubsubTopic)
    return {
      pubsubTopic,
      shard: shards.at(index),
      protection: key && (key.canSign ? 'signs' : 'verifies'),
      peers: node.subscribersOf(pubsubTopic).length,
      relays: ways.v1_to_v2.roster.relaysOn(pubsubTopic).length,
      heardBy: by === 'alone' ? 'none' : by === 'joining' ? 'gossip' : by,
      received,
      published,
      waiting: waiting.get(pubsubTopic) ?? 0,
    }
  })
}
