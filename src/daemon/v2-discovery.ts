// Finds v2 peers for each shard that has too few: in DNS trees, and by peer exchange.
import type { Multiaddr } from '@multiformats/multiaddr'
import { type NodeRecord, parseNodeRecord } from '../address/record.js'
import { kindOf } from '../address/spellings.js'
import { servicesIn, shardingIn } from '../address/waku-record.js'
import { BoundedMap } from '../base/bounded-map.js'
import { monotonic } from '../base/clock.js'
import { causeOf } from '../base/errors.js'
import { PeerFinder } from '../base/peer-finder.js'
import { isOnlooker } from '../base/version.js'
import { multiaddrsIn, peerIdOfKey } from '../waku2/address.js'
import type { Link } from '../waku2/link.js'
import type { V2Node } from '../waku2/node.js'
import { askForRecords, mayDial, sourceOf } from '../waku2/peer-exchange/client.js'
import type { Network } from '../waku2/sharding.js'
import { discoversLegacyPeers } from './legacy-side.js'
import type { Core, V2Parts } from './parts.js'
import { treeSearch } from './tree-search.js'

interface Candidate {
  record: NodeRecord
  /** The address of the peer that has named it. Undefined for the operator's own DNS tree. */
  source: string | undefined
}

// js-waku asks this often.
const ASK_EVERY = 30_000
const ASKED_AT_ONCE = 3
const MAX_TREE_NODES = 1000

/** Ours among those that a node may relay. A peer's word must name the cluster; a DNS tree's need not. */
export function pubsubTopicsIn(record: NodeRecord, network: Network, isFromPeer: boolean): readonly string[] {
  const { clusterId, shards, pubsubTopics } = network
  const sharding = shardingIn(record)
  if (servicesIn(record)?.includes('relay') === false) return []
  if (sharding === undefined) return isFromPeer && shards.length > 0 ? [] : pubsubTopics
  if (sharding.clusterId !== clusterId) return []
  return shards.length === 0 ? pubsubTopics : pubsubTopics.filter((_, index) => sharding.shards.includes(shards[index]))
}

function peerSearch({ clock, log }: Core, node: V2Node, offer: (candidate: Candidate) => void): () => void {
  const askedAt = new WeakMap<Link, number>()
  let asking = 0
  async function ask(link: Link): Promise<void> {
    askedAt.set(link, monotonic(clock))
    asking++
    try {
      for (const record of await askForRecords(link.connection)) offer({ record, source: sourceOf(link.connection) })
    } catch (error) {
      log.debug('no records from a v2 peer', { peer: link.id, cause: causeOf(error) })
    }
    asking--
  }
  return () => {
    const lastOf = (link: Link): number => askedAt.get(link) ?? -ASK_EVERY - 1
    const due = [...node.links.values()].filter(
      (link) => link.exchangesPeers && monotonic(clock) - lastOf(link) > ASK_EVERY,
    )
    for (const link of due.sort((a, b) => lastOf(a) - lastOf(b)).slice(0, ASKED_AT_ONCE - asking)) void ask(link)
  }
}

export function findV2Peers(core: Core, { node, book, onPeersNamed }: V2Parts): void {
  const { settings, clock } = core
  const { dnsDiscoveryV2: trees, peerExchange } = settings
  onPeersNamed({
    legacy: discoversLegacyPeers(settings),
    v2: trees.length > 0 || (peerExchange && node.dialler.staticPeers.size > 0),
  })
  if (trees.length === 0 && !peerExchange) return

  const inTrees = new BoundedMap<string, true>(MAX_TREE_NODES)
  function offer({ record, source }: Candidate): void {
    const [id, pubsubTopics] = [
      peerIdOfKey(record.publicKey),
      pubsubTopicsIn(record, node.network, source !== undefined),
    ]
    if (id === node.id || pubsubTopics.length === 0 || multiaddrsIn(record).length === 0) return
    // Each record is judged by who has named it, and a peer's word does not take the place of the operator's.
    if (source === undefined) inTrees.set(id, true)
    else if (inTrees.has(id)) return
    if (!book.add(record) && source !== undefined) return
    for (const pubsubTopic of pubsubTopics) finders.get(pubsubTopic)?.offer(id, { record, source })
  }
  const dialling = new Set<string>()
  async function dial({ record, source }: Candidate): Promise<void> {
    const id = peerIdOfKey(record.publicKey)
    if (node.links.has(id) || dialling.has(id)) return
    dialling.add(id)
    const allows = source === undefined ? undefined : (address: Multiaddr): boolean => mayDial(source, address)
    await node.dialler.dial(multiaddrsIn(record), false, allows).finally(() => dialling.delete(id))
  }
  const searches = [
    treeSearch(core, trees, (record) => offer({ record, source: undefined })),
    ...(peerExchange ? [peerSearch(core, node, offer)] : []),
  ]
  const finderOn = (pubsubTopic: string): PeerFinder<Candidate> =>
    new PeerFinder({
      clock,
      target: settings.targetPeers,
      peerCount: () =>
        node.subscribersOf(pubsubTopic).filter((id) => !isOnlooker(node.links.get(id)?.client ?? '')).length,
      dial,
      search() {
        for (const search of searches) search()
      },
    })
  const finders = new Map(node.network.pubsubTopics.map((pubsubTopic) => [pubsubTopic, finderOn(pubsubTopic)]))
  for (const text of settings.staticnodeV2.filter((each) => kindOf(each) === 'record')) {
    const record = parseNodeRecord(text)
    if (pubsubTopicsIn(record, node.network, true).length > 0) book.add(record)
  }
  node.on('peers', () => book.noteReached())
  for (const finder of finders.values()) {
    finder.start()
    core.onStop(() => finder.stop())
  }
}
