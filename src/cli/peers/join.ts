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
import { RELAY_PROTOCOL } from '../../waku2/relay/protocol.js'
import { chosenNetwork, type NetworkOptions } from '../input/network-options.js'
import type { LightClient } from './light.js'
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

/** What the options leave open is taken from the peer: its cluster, its first shard, and whether it relays. */
export async function learnNetwork<Options extends NetworkOptions & { light?: boolean }>(
  multiaddr: string,
  options: Options,
  seconds: number,
): Promise<Options> {
  if (options.clusterId !== undefined && options.shard !== undefined && options.light !== undefined) return options
  const { probeV2 } = await import('./probe-v2.js')
  const { metadata, protocols } = await probeV2(multiaddr, new Steps(seconds))
  return {
    ...options,
    clusterId: options.clusterId ?? metadata?.clusterId ?? 0,
    shard: options.shard ?? metadata?.shards[0] ?? 0,
    light: options.light ?? !protocols.includes(RELAY_PROTOCOL),
  }
}

export async function joinLight(multiaddr: string, options: NetworkOptions, seconds: number): Promise<LightClient> {
  const { joinAsLightClient } = await import('./light.js')
  return joinAsLightClient(
    multiaddr,
    await learnNetwork(multiaddr, { ...options, light: true }, seconds),
    new Steps(seconds),
  )
}

/** As a relay. */
export async function joinV2(
  multiaddr: string,
  options: NetworkOptions,
  seconds: number,
  listen?: (node: V2Node) => void,
  client = ONLOOKER_NAME,
): Promise<{ node: V2Node; link: Link }> {
  const [{ V2Node }, { parseMultiaddrs }] = await Promise.all([
    import('../../waku2/node.js'),
    import('../../waku2/address.js'),
  ])
  const steps = new Steps(seconds)
  const network = chosenNetwork(await learnNetwork(multiaddr, { ...options, light: false }, seconds))
  const node = new V2Node({ key: generatePrivateKey(), network, clock: systemClock, log: silentLogger, client })
  listen?.(node)
  await node.start()
  try {
    const addresses = parseMultiaddrs(multiaddr, { needsId: false })
    const link = await steps.run('connecting', () => node.dialler.dial(addresses, true))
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
  } catch (error) {
    await node.stop()
    throw error
  }
}
