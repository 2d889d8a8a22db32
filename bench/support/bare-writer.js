// The baseline of a filter push: js-libp2p writes bytes to a stream that is open already, for each of its peers.

import { PUSH_PROTOCOL } from '../../dist/waku2/filter/wire.js'
import { prefixed } from '../../dist/waku2/frames.js'
import { bareLibp2p } from './libp2p.js'
import { serve } from './processes.js'

const node = await bareLibp2p({ connectionManager: { inboundConnectionThreshold: 1000 } })
await node.start()
const outlets = []
let frame

serve({
  address: () => node.getMultiaddrs()[0].toString(),
  async open(push) {
    frame = prefixed(Buffer.from(push, 'hex'))
    for (const connection of node.getConnections()) outlets.push(await connection.newStream(PUSH_PROTOCOL))
  },
  write() {
    for (const outlet of outlets) outlet.send(frame)
  },
})
