// Bare gossipsub in a process of its own: the baseline, and the v2 end of the bridging benchmark.
import '../../dist/waku2/polyfill.js'
import { randomBytes } from 'node:crypto'
import { gossipsub } from '@chainsafe/libp2p-gossipsub'
import { noise } from '@chainsafe/libp2p-noise'
import { yamux } from '@chainsafe/libp2p-yamux'
import { identify } from '@libp2p/identify'
import { ping } from '@libp2p/ping'
import { tcp } from '@libp2p/tcp'
import { multiaddr } from '@multiformats/multiaddr'
import { createLibp2p } from 'libp2p'
import { encodeWakuMessage } from '../../dist/waku2/message.js'
import { range, wakuMessage } from '../../test/support/data.js'
import { until } from '../../test/support/inbox.js'
import { DATA_SIZE } from './load.js'

const TOPIC = '/waku/2/rs/0/0'
const node = await createLibp2p({
  start: false,
  addresses: { listen: ['/ip4/127.0.0.1/tcp/0'] },
  transports: [tcp()],
  connectionEncrypters: [noise()],
  streamMuxers: [yamux()],
  // Between two flooded processes its ping can time out, which ends the connection.
  connectionMonitor: { enabled: false },
  services: { identify: identify(), ping: ping(), relay: gossipsub({ globalSignaturePolicy: 'StrictNoSign' }) },
})
const { relay } = node.services
relay.multicodecs = ['/vac/waku/relay/2.0.0']
await node.start()
relay.subscribe(TOPIC)

node.addEventListener('peer:disconnect', () => console.error('a gossipsub peer of the benchmark was disconnected'))

let received = 0
let onMessage = () => {}
relay.addEventListener('message', () => onMessage(++received))

const commands = {
  address: () => node.getMultiaddrs()[0].toString(),
  async dial(address) {
    await node.dial(multiaddr(address))
    await until(() => relay.getMeshPeers(TOPIC).length > 0)
  },
  receive: (count) =>
    new Promise((resolve) => {
      onMessage = (total) => total === count && resolve(Date.now())
    }),
  async publish(count) {
    const messages = range(count).map(() => encodeWakuMessage(wakuMessage({ payload: randomBytes(DATA_SIZE) })))
    const startedAt = Date.now()
    for (const [index, data] of messages.entries()) {
      await relay.publish(TOPIC, data)
      if (index % 100 === 0) await new Promise(setImmediate)
    }
    return startedAt
  },
}
process
  .on('message', async ([name, argument]) => process.send([await commands[name](argument)]))
  .on('disconnect', () => process.exit())
process.send([])
