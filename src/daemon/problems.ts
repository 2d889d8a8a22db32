// Why the daemon is not ready, each with what to do.
import { isOnlooker } from '../base/version.js'
import type { Obstacle } from '../bridge/delivery/way.js'
import type { FailingPeer } from './api.js'
import type { Parts, V2Parts } from './parts.js'

export interface Problem {
  /** A constant, so that the log can tell a problem that lasts from a new one. */
  text: string
  /** May hold a peer's own words. */
  detail?: string
}

const NOT_SUBSCRIBED = 'subscribed to our pubsub topic; check --cluster-id and --shard'

function problemWith(side: 'legacy' | 'v2', obstacle: Obstacle | undefined): Problem | undefined {
  const flag = side === 'legacy' ? '--staticnode-v1' : '--staticnode-v2'
  switch (obstacle?.kind) {
    case 'no-recipient':
      return {
        text: `no ${side} recipient: none of the peers there takes bridged messages; restore a relay, or add one with ${flag}`,
      }
    case 'no-relay':
      return {
        text: `no ${side} relay: only end points get bridged messages, which wait for a static or discovered relay`,
      }
    case 'refused':
      return {
        text: `every ${side} recipient refuses our messages${obstacle.blamesClock ? " for their time; check this machine's clock" : ''}`,
        detail: obstacle.reason,
      }
    default:
      return undefined
  }
}

function legacyProblem({ legacy, v2, settings }: Parts): Problem | undefined {
  if (legacy.peers.every(({ hello }) => isOnlooker(hello.client)))
    return { text: 'no legacy peers; add one with --staticnode-v1, or point a client at our enode' }
  return settings.bridgeDirection === 'v1-to-v2' ? undefined : problemWith('legacy', v2?.bridge.ways.v2_to_v1.obstacle)
}

function v2Problem({ node, bridge, services }: V2Parts, { settings }: Parts): Problem | undefined {
  const { obstacle, roster } = bridge.ways.v1_to_v2
  // A daemon for light clients alone must be ready before the first is sent to it.
  if ((services.filter ?? services.lightpush ?? services.store) && !roster.awaitsRelay && obstacle?.kind !== 'refused')
    return undefined
  const peers = [...node.links.values()].filter(({ client }) => !isOnlooker(client))
  const subscribers = new Set(node.subscribers)
  if (peers.length === 0) return { text: 'no v2 peers; add one with --staticnode-v2, or point a node at our multiaddr' }
  if (!peers.some(({ id }) => subscribers.has(id))) return { text: `no v2 peer is ${NOT_SUBSCRIBED}` }
  const problem = settings.bridgeDirection === 'v2-to-v1' ? undefined : problemWith('v2', obstacle)
  const { pubsubTopics } = node.network
  const bare = pubsubTopics.length > 1 ? pubsubTopics.filter((each) => roster.relaysOn(each).length === 0) : []
  if (problem !== undefined || bare.length === 0) return problem
  return {
    text: 'a shard has no v2 relay; add one with --staticnode-v2, or try --peer-exchange',
    detail: bare.slice(0, 16).join(', '),
  }
}

const OUTSIDE = 'no v2 relay has us in its mesh, so we miss messages from v2'
const OTHER_REMEDIES = 'add a relay that has room with --staticnode-v2, or have the relay dial us instead'
const OUTSIDE_BECAUSE = {
  'no-filter': `${OUTSIDE}; switch on the relay's filter service, ${OTHER_REMEDIES}`,
  'no-topics': `${OUTSIDE}; name the topics for the relay's filter service with --bridge-topic, ${OTHER_REMEDIES}`,
  'filter-failed': `${OUTSIDE}, and the relay's filter service refuses us; see the log, ${OTHER_REMEDIES}`,
}

function meshProblem({ node, services }: V2Parts, { settings }: Parts): Problem | undefined {
  if (settings.bridgeDirection === 'v1-to-v2' && !(services.filter ?? services.store)) return undefined
  for (const pubsubTopic of node.network.pubsubTopics) {
    const hearing = node.fallback.hearingOn(pubsubTopic)
    if (hearing.by === 'joining') return { text: 'no v2 relay has taken us into its mesh yet', detail: pubsubTopic }
    if (hearing.by !== 'gossip') continue
    const waits = node.relay.sourcesOn(pubsubTopic).map(({ link }) => node.relay.backOffs.left(link.id, pubsubTopic))
    const seconds = Math.ceil(Math.max(0, Math.min(...waits)) / 1000)
    return { text: OUTSIDE_BECAUSE[hearing.why], detail: `${pubsubTopic}; its back-off ends in ${seconds} s` }
  }
  return undefined
}

function clockProblem({ bridge }: V2Parts): Problem | undefined {
  const seconds = bridge.clocks.skew?.seconds
  if (seconds === undefined) return undefined
  return {
    text: "this machine's clock is far from the peers'; set it, best by NTP",
    detail: `it is ${Math.abs(seconds)} s ${seconds > 0 ? 'behind' : 'ahead'}`,
  }
}

/** None means that the daemon is ready. */
export function problemsOf(parts: Parts): Problem[] {
  const { v2, mail } = parts
  const archive =
    mail?.archivist.problem === undefined ? undefined : { text: 'the archive cannot be written; see the log' }
  return [
    legacyProblem(parts),
    v2 && (v2Problem(v2, parts) ?? meshProblem(v2, parts)),
    v2 && clockProblem(v2),
    archive,
  ].filter((problem) => problem !== undefined)
}

export function reasonsOf(parts: Parts): string[] {
  return problemsOf(parts).map(({ text, detail }) => (detail === undefined ? text : `${text} (${detail})`))
}

export function failingPeersOf({ legacy, v2, settings }: Parts): FailingPeer[] {
  const failing: FailingPeer[] = []
  const connected = new Set(legacy.peers.map(({ id }) => id))
  for (const [id, { address, lastError }] of legacy.server.staticPeers)
    if (lastError !== undefined && !connected.has(id)) failing.push({ network: 'legacy', address, lastError })
  const subscribers = new Set(v2?.node.subscribers)
  for (const { id = '', address, lastError } of v2?.node.dialler.staticPeers.values() ?? []) {
    if (subscribers.has(id) || (v2?.node.links.has(id) && settings.storenode.some((each) => each.endsWith(id))))
      continue
    const cause = v2?.node.links.has(id) ? `it is not ${NOT_SUBSCRIBED}` : lastError
    if (cause !== undefined) failing.push({ network: 'v2', address, lastError: cause })
  }
  return failing
}
