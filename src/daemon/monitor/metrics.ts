// Every label comes from a fixed list in the code, never from a peer.
import { Counter, Gauge, Histogram, Registry } from 'prom-client'
import { VERSION } from '../../base/version.js'
import { DIRECTIONS } from '../../bridge/outbox/records.js'
import type { Parts, RpcParts, V2Parts } from '../parts.js'
import { problemsOf } from '../problems.js'
import { shardsOf } from '../shards.js'

type Reading = number | Record<string, number>

const SECONDS = [0.001, 0.01, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60, 600]

class Metrics {
  readonly registry = new Registry()

  counter(name: string, help: string, read: () => Reading, label = 'type'): void {
    this.#add(Counter, name, help, read, label)
  }

  gauge(name: string, help: string, read: () => Reading, label = 'type'): void {
    this.#add(Gauge, name, help, read, label)
  }

  histogram(name: string, help: string, labelNames: string[] = []): Histogram {
    return new Histogram({ name, help, labelNames, buckets: SECONDS, registers: [this.registry] })
  }

  /** The parts keep their own counts, which are read at each scrape. */
  #add(Type: typeof Counter | typeof Gauge, name: string, help: string, read: () => Reading, label: string): void {
    const collect = (): void => {
      const reading = read()
      metric.reset()
      if (typeof reading === 'number') metric.inc(reading)
      else for (const [key, value] of Object.entries(reading)) metric.inc({ [label]: key.replaceAll('-', '_') }, value)
    }
    const metric = new Type({
      name,
      help,
      labelNames: typeof read() === 'number' ? [] : [label],
      registers: [this.registry],
      collect,
    })
  }
}

function addBridge(metrics: Metrics, { node, bridge }: V2Parts, { settings }: Parts): void {
  const { outcomes } = bridge
  metrics.counter('waku_bridge_transfers', 'Messages that this bridge delivered to the other network', () =>
    outcomes.transfers.toJSON(),
  )
  metrics.counter('waku_bridge_dropped', 'Messages that did not cross, by reason', () => outcomes.drops.toJSON())
  metrics.counter('waku_bridge_v2_messages_total', 'v2 messages', () => node.traffic.toJSON())
  metrics.gauge('waku_bridge_outbox_messages', 'Messages waiting to cross', () => outcomes.outbox.count)
  metrics.gauge('waku_bridge_outbox_bytes', 'Size of the outbox', () => outcomes.outbox.size)
  metrics.gauge('waku_bridge_outbox_limit_bytes', 'Limit of the outbox', () => settings.maxOutboxSize)
  metrics.gauge('waku_bridge_outbox_oldest_seconds', 'How long the oldest message has waited', () => bridge.longestWait)
  metrics.gauge('waku_bridge_crossed_records', 'Messages remembered as crossed', () => outcomes.crossed.size)
  const crossing = metrics.histogram(
    'waku_bridge_crossing_seconds',
    'From arrival until the other network is known to have the message',
    ['type'],
  )
  for (const type of DIRECTIONS) crossing.zero({ type })
  outcomes.on('crossed', (type, _, seconds) => crossing.observe({ type }, seconds))
  const sealing = metrics.histogram(
    'waku_bridge_sealing_seconds',
    'Time to seal a v2 message, with the wait for a thread',
  )
  outcomes.on('sealed', (seconds) => sealing.observe(seconds))
}

function addShards(metrics: Metrics, v2: V2Parts): void {
  const each = (figure: 'peers' | 'relays' | 'received' | 'published' | 'waiting') => (): Reading =>
    Object.fromEntries(shardsOf(v2).map((status) => [status.shard ?? 'named', status[figure]]))
  metrics.gauge('waku_bridge_shard_peers', 'Subscribed v2 peers', each('peers'), 'shard')
  metrics.gauge('waku_bridge_shard_relays', 'Those of them that carry messages on', each('relays'), 'shard')
  metrics.gauge('waku_bridge_shard_waiting', 'Messages that wait to cross to a shard', each('waiting'), 'shard')
  metrics.counter('waku_bridge_shard_received_total', 'New v2 messages', each('received'), 'shard')
  metrics.counter('waku_bridge_shard_published_total', 'v2 messages sent from here', each('published'), 'shard')
}

function addCatchUp(metrics: Metrics, { bridge }: V2Parts): void {
  const each = (figure: 'behind' | 'recovered') => (): Reading =>
    Object.fromEntries(Object.entries(bridge.catchUp.progress).map(([direction, gap]) => [direction, gap[figure]]))
  if (Object.keys(bridge.catchUp.progress).length === 0) return
  metrics.gauge('waku_bridge_catch_up_behind_seconds', 'How much of the past is still to be read', each('behind'))
  metrics.counter(
    'waku_bridge_catch_up_messages_total',
    'Missed messages that were fetched to cross',
    each('recovered'),
  )
}

function addLightServices(metrics: Metrics, { services }: V2Parts): void {
  const { filter, store } = services
  for (const [name, service] of Object.entries(services)) {
    if (service !== undefined)
      metrics.counter(
        `waku_bridge_${name.replace('Exchange', '_exchange')}_requests_total`,
        `Requests for ${name}, by outcome`,
        () => service.requests.counts.toJSON(),
      )
  }
  if (filter !== undefined) {
    metrics.gauge('waku_bridge_filter_subscribers', 'Light clients with a subscription', () => filter.subscribers.size)
    metrics.counter('waku_bridge_filter_pushes_total', 'Pushes to them', () => filter.pushes.toJSON())
  }
  if (store !== undefined) {
    metrics.counter(
      'waku_bridge_store_archived_total',
      'v2 messages written to the archive',
      () => store.archivist.archivedMessages,
    )
    metrics.gauge(
      'waku_bridge_store_unindexed',
      'Envelopes to index before queries are served',
      () => store.indexer.backlog,
    )
  }
}

export function createRegistry(parts: Parts, rpc: RpcParts | undefined): Registry {
  const { legacy, v2, mail } = parts
  const { relay } = legacy
  const metrics = new Metrics()
  metrics.gauge('waku_bridge_build_info', 'The running version', () => ({ [VERSION]: 1 }), 'version')
  metrics.gauge('waku_bridge_ready', '1 if /ready answers 200', () => Number(problemsOf(parts).length === 0))
  metrics.gauge(
    'waku_bridge_peers',
    'Legacy peers, and subscribed v2 peers',
    () => ({ v1: legacy.peers.length, ...(v2 && { v2: v2.node.subscribers.length }) }),
    'network',
  )
  metrics.gauge('waku_bridge_pool_envelopes', 'Envelopes in the pool', () => relay.pool.size)
  metrics.gauge('waku_bridge_pool_bytes', 'Size of the pool', () => relay.pool.memory)
  metrics.counter('waku_bridge_envelopes_total', 'Legacy envelopes', () => relay.traffic.toJSON())
  metrics.counter('waku_bridge_envelopes_refused_total', 'Envelopes that failed the legacy checks', () =>
    relay.refusals.toJSON(),
  )
  metrics.counter('waku_bridge_connections_refused_total', 'Legacy connections refused or dropped', () =>
    legacy.server.refusals.toJSON(),
  )
  metrics.counter('waku_bridge_rate_limited_total', 'Times that a legacy peer was held back', () => legacy.rateLimited)
  metrics.counter(
    'waku_bridge_filter_skipped_total',
    'Envelopes not tried against a filter, since too many were waiting',
    () => rpc?.filters.skipped ?? 0,
  )
  if (v2 !== undefined) for (const add of [addBridge, addShards, addCatchUp, addLightServices]) add(metrics, v2, parts)
  const mailserver = mail?.server
  if (mail !== undefined)
    metrics.counter('waku_bridge_archived_total', 'Envelopes written to the archive', () => mail.archivist.archived)
  if (mailserver !== undefined)
    metrics.counter('waku_bridge_history_requests_total', 'History requests', () => mailserver.requests.toJSON())
  metrics.gauge('process_resident_memory_bytes', 'Resident memory', () => process.memoryUsage.rss())
  metrics.gauge('process_start_time_seconds', 'When the daemon started', () => Math.floor(parts.startedAt / 1000))
  metrics.counter(
    'process_cpu_seconds_total',
    'CPU time of all threads',
    () => (process.cpuUsage().user + process.cpuUsage().system) / 1e6,
  )
  return metrics.registry
}
