import { formatEnode } from '../address/enode.js'
import { withoutPeerId } from '../address/spellings.js'
import { hostAndPort } from '../base/net.js'
import { VERSION } from '../base/version.js'
import { subscriberName } from '../bridge/sides.js'
import { adviceOf } from './advice.js'
import type { Status } from './api.js'
import type { Parts, V2Parts } from './parts.js'
import { failingPeersOf, reasonsOf } from './problems.js'
import { shardsOf } from './shards.js'

function v2Status(v2: V2Parts, enr: string): Status['v2'] {
  const { node, bridge, services } = v2
  const { filter, lightpush, store, peerExchange } = services
  const { parties } = bridge.ways.v1_to_v2.roster
  const subscribers = new Set(node.subscribers)
  return {
    multiaddrs: node.multiaddrs,
    enr,
    pubsubTopic: bridge.routes.pubsubTopic,
    shards: shardsOf(v2),
    ...(peerExchange && { peerExchange: { requests: peerExchange.requests.counts.toJSON() } }),
    peers: [...node.links.values()].map(({ id, client, connection, isStatic }) => ({
      id,
      client,
      address: withoutPeerId(connection.remoteAddr.toString()),
      inbound: connection.direction === 'inbound',
      static: isStatic,
      role: (parties.get(id) ?? parties.get(subscriberName(id)))?.role,
      subscribed: subscribers.has(id),
    })),
    messages: node.traffic.toJSON(),
    ...(filter && {
      filter: {
        subscribers: filter.subscribers.size,
        pushes: filter.pushes.toJSON(),
        requests: filter.requests.counts.toJSON(),
      },
    }),
    ...(lightpush && { lightpush: { requests: lightpush.requests.counts.toJSON() } }),
    ...(store && {
      store: {
        archived: store.archivist.archivedMessages,
        unindexed: store.indexer.backlog,
        requests: store.requests.counts.toJSON(),
      },
    }),
  }
}

export function statusOf(parts: Parts): Status {
  const { settings, legacy, v2, mail } = parts
  const { pool, traffic, refusals } = legacy.relay
  const problems = reasonsOf(parts)
  const outcomes = v2?.bridge.outcomes
  const catchUp = v2?.bridge.catchUp.progress ?? {}
  return {
    version: VERSION,
    uptime: Math.round(parts.uptime() / 1000),
    ready: problems.length === 0,
    problems,
    advice: [...new Set(adviceOf(parts).map(({ text }) => text))],
    failingPeers: failingPeersOf(parts),
    legacy: {
      enode: formatEnode(parts.self),
      peers: legacy.peers.map(({ id, hello, connection, sessions }) => ({
        id,
        client: hello.client,
        address: hostAndPort(connection.address, connection.port),
        inbound: connection.inbound,
        static: legacy.server.isStatic(id),
        role: v2?.bridge.ways.v2_to_v1.roster.parties.get(id)?.role,
        dialects: sessions.map(({ dialect }) => dialect.id),
      })),
      pool: { envelopes: pool.size, bytes: pool.memory, maxBytes: settings.maxPoolSize },
      envelopes: traffic.toJSON(),
      refusals: refusals.toJSON(),
    },
    v2: v2 && v2Status(v2, parts.enr ?? ''),
    bridge: outcomes && {
      transfers: outcomes.transfers.toJSON(),
      drops: outcomes.drops.toJSON(),
      outbox: {
        messages: outcomes.outbox.count,
        bytes: outcomes.outbox.size,
        maxBytes: settings.maxOutboxSize,
        oldest: v2.bridge.longestWait,
      },
      ...(Object.keys(catchUp).length > 0 && { catchUp }),
    },
    mailserver: mail?.server && { archived: mail.archivist.archived, requests: mail.server.requests.toJSON() },
  }
}
