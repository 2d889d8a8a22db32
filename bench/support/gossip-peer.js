// Bare gossipsub in a process of its own: the baseline, and the v2 end of the bridging benchmarks.
import { randomBytes } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import { gossipsub } from '@libp2p/gossipsub'
import { multiaddr } from '@multiformats/multiaddr'
import { contentTopicOf } from '../../dist/bridge/mapping.js'
import { encodeWakuMessage } from '../../dist/waku2/message.js'
import { range, TOPIC, wakuMessage } from '../../test/support/data.js'
import { until } from '../../test/support/inbox.js'
import { Arrivals, bareLibp2p } from './libp2p.js'
import { DATA_SIZE, PUBSUB_TOPIC } from './load.js'
import { sharedNow } from './measure.js'
import { serve } from './processes.js'

const node = await bareLibp2p({ services: { relay: gossipsub({ globalSignaturePolicy: 'StrictNoSign' }) } })
const { relay } = node.services
relay.protocols = ['/vac/waku/relay/2.0.0']
await node.start()
relay.subscribe(PUBSUB_TOPIC)

const arrivals = new Arrivals()
relay.addEventListener('message', () => arrivals.add())

serve({
  address: () => node.getMultiaddrs()[0].toString(),
  async dial(address) {
    await node.dial(multiaddr(address))
    await until(() => relay.getMeshPeers(PUBSUB_TOPIC).length > 0)
  },
  hangUp: () => Promise.all(node.getConnections().map((connection) => connection.close())),
  reach: arrivals.reach,
  /** One at a time, on a content topic that does not cross. */
  async trickle(count, perSecond) {
    const start = performance.now()
    for (const index of range(count)) {
      const wait = start + (1000 * index) / perSecond - performance.now()
      if (wait > 0) await sleep(wait)
      const message = wakuMessage({ payload: randomBytes(DATA_SIZE), contentTopic: '/bench/1/relay/proto' })
      await relay.publish(PUBSUB_TOPIC, encodeWakuMessage(message))
    }
  },
  /** Resolves with the time at which it began. */
  async publish(count, topics = 1) {
    const messages = range(count).map((index) =>
      encodeWakuMessage(
        wakuMessage({ payload: randomBytes(DATA_SIZE), contentTopic: contentTopicOf(TOPIC + (index % topics)) }),
      ),
    )
    const startedAt = sharedNow()
    for (const [index, data] of messages.entries()) {
      await relay.publish(PUBSUB_TOPIC, data)
      if (index % 100 === 0) await new Promise(setImmediate)
    }
    return startedAt
  },
})
