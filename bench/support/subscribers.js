// Many light clients in one process, which only count the pushes that they get.
import { multiaddr } from '@multiformats/multiaddr'
import { subscribe } from '../../dist/waku2/filter/client.js'
import { PUSH_PROTOCOL } from '../../dist/waku2/filter/wire.js'
import { readFrames } from '../../dist/waku2/frames.js'
import { CONTENT_TOPIC, range } from '../../test/support/data.js'
import { Arrivals, bareLibp2p } from './libp2p.js'
import { PUBSUB_TOPIC } from './load.js'
import { serve } from './processes.js'

const arrivals = new Arrivals()
let lastPush

function hear(stream) {
  return readFrames(stream, { maxSize: 2 ** 20 }, ({ bytes }) => {
    lastPush = bytes
    arrivals.add()
  })
}

serve({
  async connect(address, count, subscribes) {
    for (const _ of range(count)) {
      const node = await bareLibp2p({
        listens: false,
        nodeInfo: { name: 'js-waku', version: '0', userAgent: 'js-waku' },
      })
      await node.handle(PUSH_PROTOCOL, (stream) => hear(stream).catch(() => {}))
      await node.start()
      const server = await node.dial(multiaddr(address))
      if (subscribes) await subscribe(server, PUBSUB_TOPIC, [CONTENT_TOPIC])
    }
  },
  reach: arrivals.reach,
  lastPush: () => lastPush.toString('hex'),
})
