import assert from 'node:assert/strict'
import { test } from 'node:test'
import { generatePrivateKey, publicKeyOf } from '../../dist/crypto/secp256k1.js'
import { bytes, CONTENT_TOPIC, hex } from '../support/data.js'
import { Inbox, until } from '../support/inbox.js'
import { daemon } from '../support/nodes.js'
import { jsWaku, Shh } from './clients.js'

const topic = '0x007f80ff'
const hex0x = (data) => `0x${hex(data)}`

for (const scheme of ['http', 'ws']) {
  test(`web3-shh over ${scheme} exchanges encrypted, signed messages with js-waku`, async (t) => {
    const bridge = await daemon(t, { rpc: true })
    const waku = await jsWaku(t, bridge.multiaddrs[0])
    const shh = new Shh(bridge.rpc.replace('http', scheme))
    t.after(() => shh.currentProvider.disconnect())
    const [symKeyID, sig] = [await shh.generateSymKeyFromPassword('test'), await shh.newKeyPair()]
    const [symKey, webKey, wakuKey] = [
      bytes(await shh.getSymKey(symKeyID)),
      await shh.getPublicKey(sig),
      generatePrivateKey(),
    ]

    async function listen(criteria) {
      if (scheme === 'http') {
        const id = await shh.newMessageFilter(criteria)
        return () => until(async () => (await shh.getFilterMessages(id))[0])
      }
      const messages = new Inbox()
      await new Promise((resolve) =>
        shh.subscribe('messages', criteria).on('data', messages.push).on('connected', resolve),
      )
      return () => messages.take()
    }

    for (const [to, opening, filter, back] of [
      [{ symKeyID }, { symKey }, { symKeyID }, { symKey }],
      [
        { pubKey: hex0x(publicKeyOf(wakuKey)) },
        { privateKey: wakuKey },
        { privateKeyID: sig },
        { publicKey: bytes(webKey) },
      ],
    ]) {
      const heard = waku.listen(CONTENT_TOPIC, opening)
      const next = await listen({ ...filter, topics: [topic], sig: hex0x(publicKeyOf(wakuKey)) })
      await shh.post({ ...to, sig, topic, ttl: 20, payload: hex0x('from web3'), powTime: 10, powTarget: 0.2 })
      const message = await heard.take()
      assert.deepEqual([hex0x(message.payload), hex0x(message.signaturePublicKey)], [hex0x('from web3'), webKey])
      await waku.send(CONTENT_TOPIC, { ...back, sigPrivKey: wakuKey }, 'from js-waku')
      assert.equal((await next()).payload, hex0x('from js-waku'))
    }
    assert.deepEqual([await shh.getVersion(), await shh.net.getPeerCount()], ['6.0', 0])
  })
}
