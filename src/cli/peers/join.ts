// A node with a throw-away key and one peer, for the commands that join a network.
import { parseEnode } from '../../address/parse.js'
import { systemClock } from '../../base/clock.js'
import { silentLogger } from '../../base/log.js'
import { ONLOOKER_NAME } from '../../base/version.js'
import { generatePrivateKey } from '../../crypto/secp256k1.js'
import type { Topic } from '../../envelope/topic.js'
import { LegacyNode } from '../../waku0/node.js'
import type { Peer } from '../../waku0/peer.js'
import type { Link } from '../../waku2/link.js'
import type { V2Node } from '../../waku2/node.js'
import { chosenNetwork, type NetworkOptions } from '../input/network-options.js'
import { Steps } from './steps.js'

/** `listen` runs before the peer can send anything. Only an onlooker, as by default, uses up no bridged message. */
export async function joinLegacy(
  enode: string,
  topics: readonly Topic[] | 'all',
  seconds: number,
  listen?: (node: LegacyNode) => void,
  client = ONLOOKER_NAME,
): Promise<{ node: LegacyNode; peer: Peer }> {
  const address = parseEnode(enode)
  const node = new LegacyNode({
    key: generatePrivateKey(),
    clock: systemClock,
    log: silentLogger,
    pow: 0,
    selective: true,
    client,
  })
  node.requirements.want(node, topics)
  listen?.(node)
  return { node, peer: await new Steps(seconds).run('connecting', () => node.connect(address)) }
}

/** Unless the options name a network, it joins the peer's cluster and first shard. */
export async function joinV2(
  multiaddr: string,
  options: NetworkOptions,
  seconds: number,
  listen?: (node: V2Node) => void,
  client = ONLOOKER_NAME,
): Promise<{ node: V2Node; link: Link }> {
  const [{ V2Node }, { parseMultiaddrs }, { probeV2 }] = await Promise.all([
    import('../../waku2/node.js'),
    import('../../waku2/address.js'),
    import('./probe-v2.js'),
  ])
  const steps = new Steps(seconds)
  const { metadata } =
    options.clusterId !== undefined && options.shard !== undefined
      ? { metadata: undefined }
      : await probeV2(multiaddr, steps)
  const network = chosenNetwork({
    clusterId: options.clusterId ?? metadata?.clusterId,
    shard: options.shard ?? metadata?.shards[0],
    pubsubTopic: options.pubsubTopic,
  })
  const node = new V2Node({ key: generatePrivateKey(), network, clock: systemClock, log: silentLogger, client })
  listen?.(node)
  await node.start()
  const link = await steps.run('connecting', () => node.dial(parseMultiaddrs(multiaddr, { needsId: false }), true))
  const subscribed = new Promise<void>((resolve, reject) => {
    const check = (): void => void (node.subscribers.length > 0 && resolve())
    void link.ended.then(() => reject(new Error('the peer disconnected')))
    node.on('peers', check)
    check()
  })
  await steps.run(
    `joining ${network.pubsubTopic}`,
    () => subscribed,
    '; check --cluster-id and --shard, or --pubsub-topic',
  )
  return { node, link }
}
