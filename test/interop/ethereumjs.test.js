import assert from 'node:assert/strict'
import { once } from 'node:events'
import { test } from 'node:test'
import { RLPx } from '@ethereumjs/devp2p'
import { compressSync } from 'snappy'
import { nodeIdOf } from '../../dist/address/enode.js'
import { joinList } from '../../dist/base/rlp.js'
import { generatePrivateKey } from '../../dist/crypto/secp256k1.js'
import { bytes, envelope, hex } from '../support/data.js'
import { Inbox } from '../support/inbox.js'
import { join, statusOf } from '../support/legacy-peer.js'
import { legacyNode } from '../support/nodes.js'
import { freePort } from '../support/process.js'

for (const role of ['initiator', 'recipient']) {
  test(`@ethereumjs/devp2p as the ${role} exchanges envelopes, and learns why we leave`, async (t) => {
    const [key, packets, node] = [generatePrivateKey(), new Inbox(), await legacyNode(t)]
    const [theirs, ours] = [envelope(), envelope()]
    class Waku {
      constructor(_version, _peer, send) {
        this.send = (code, rlp) => send(code, compressSync(rlp))
      }

      _handleMessage(code, data) {
        packets.push([code, hex(data)])
        if (code !== 0) return
        this.send(0, statusOf('waku/1'))
        this.send(1, joinList([theirs.rlp]))
      }
    }
    const capabilities = [{ name: 'waku', version: 1, length: 128, constructor: Waku }]
    const rlpx = new RLPx(key, { capabilities, common: { customCrypto: {} } })
    t.after(() => rlpx.destroy())
    const removed = new Promise((resolve) => rlpx.events.on('peer:removed', (_, reason) => resolve(reason)))
    const other = await join(node.enode)
    other.post([ours])
    if (role === 'initiator') {
      await rlpx.connect({ id: bytes(node.address.id), address: '127.0.0.1', tcpPort: node.address.port })
    } else {
      const port = await freePort()
      rlpx.listen(port, '127.0.0.1')
      await once(rlpx.events, 'listening')
      await node.connect({ id: nodeIdOf(key), host: '127.0.0.1', port })
    }
    assert.deepEqual((await other.envelopes.take()).rlp, theirs.rlp)
    assert.deepEqual((await packets.count(2))[1], [1, hex(joinList([ours.rlp]))])
    assert.ok(await node.peer(nodeIdOf(key)).connection.ping())
    await node.stop()
    assert.equal(await removed, 8)
  })
}
