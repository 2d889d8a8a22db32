// js-libp2p with gossipsub, and nothing else: it loads no code of the daemon's or of the tests'.
import '../../dist/waku2/polyfill.js'
import { gossipsub } from '@libp2p/gossipsub'
import { identify } from '@libp2p/identify'
import { noise } from '@libp2p/noise'
import { tcp } from '@libp2p/tcp'
import { yamux } from '@libp2p/yamux'
import { createLibp2p } from 'libp2p'

const node = await createLibp2p({
  start: false,
  addresses: { listen: ['/ip4/127.0.0.1/tcp/0'] },
  transports: [tcp()],
  connectionEncrypters: [noise()],
  streamMuxers: [yamux()],
  connectionMonitor: { enabled: false },
  services: { identify: identify(), relay: gossipsub({ globalSignaturePolicy: 'StrictNoSign' }) },
})
node.services.relay.protocols = ['/vac/waku/relay/2.0.0']
await node.start()
node.services.relay.subscribe('/waku/2/rs/0/0')

process.on('message', ([id]) => process.send([id, String(node.getMultiaddrs()[0])]))
process.on('disconnect', () => process.exit())
process.send([0])
