// js-waku's light client. Being in this folder, this file gets the libp2p that it was built for.
import '../../../dist/waku2/polyfill.js'
import assert from 'node:assert/strict'
import { after, test } from 'node:test'
import { createDecoder, createEncoder } from '@waku/message-encryption/symmetric'
import { createLightNode, Protocols } from '@waku/sdk'
import { toWakuMessage } from '../../../dist/bridge/mapping.js'
import { messageHash } from '../../../dist/waku2/message.js'
import { bytes, CONTENT_TOPIC, envelope, hex, range, unixNow } from '../../support/data.js'
import { numbered } from '../../support/hubs.js'
import { Inbox } from '../../support/inbox.js'
import { join } from '../../support/legacy-peer.js'
import { daemon } from '../../support/nodes.js'
import { Shh } from '../clients.js'

const routingInfo = { clusterId: 16, shardId: 32, pubsubTopic: '/waku/2/rs/16/32' }
const textOf = ({ payload }) => Buffer.from(payload).toString()

// The SDK leaves timers behind that nothing stops.
after(() => setTimeout(() => process.exit(), 500).unref())

async function setUp(t, options) {
  const services = { filter: true, lightpush: true, store: true, websocketPort: 0 }
  const bridge = await daemon(t, { ...services, clusterId: 16, shard: 32, wakuV1Pow: 0.002, ...options })
  const waku = await createLightNode({
    defaultBootstrap: false,
    networkConfig: { clusterId: 16 },
    libp2p: { filterMultiaddrs: false, hideWebSocketInfo: true },
    bootstrapPeers: [bridge.multiaddrs.at(-1)],
  })
  t.after(() => waku.stop())
  await waku.waitForPeers([Protocols.Filter, Protocols.LightPush, Protocols.Store], 30_000)
  return { bridge, waku }
}

/** The SDK's own decoder takes only version 0, and what crosses has version 1. */
function rawDecoder() {
  const decoder = createDecoder(CONTENT_TOPIC, routingInfo, Buffer.alloc(32))
  return Object.assign(decoder, { fromProtoObj: async (_, message) => message })
}

test('@waku/sdk exchanges encrypted messages with web3.shh, on both versions of lightpush', async (t) => {
  const { bridge, waku } = await setUp(t, { rpc: true })
  const shh = new Shh(bridge.rpc.replace('http', 'ws'))
  t.after(() => shh.currentProvider.disconnect())
  const [symKeyID, topic] = [await shh.generateSymKeyFromPassword('test'), '0x007f80ff']
  const symKey = bytes(await shh.getSymKey(symKeyID))
  const [atWeb3, atSdk] = [new Inbox(), new Inbox()]
  await new Promise((resolve) =>
    shh
      .subscribe('messages', { symKeyID, topics: [topic] })
      .on('data', atWeb3.push)
      .on('connected', resolve),
  )
  assert.ok(await waku.filter.subscribe(createDecoder(CONTENT_TOPIC, routingInfo, symKey), atSdk.push))
  await shh.post({ symKeyID, topic, payload: `0x${hex('from web3')}`, ttl: 20, powTime: 10, powTarget: 0.2 })
  assert.equal(textOf(await atSdk.take()), 'from web3')
  await atWeb3.take()
  const encoder = createEncoder({ contentTopic: CONTENT_TOPIC, routingInfo, symKey })
  for (const useLegacy of [false, true]) {
    const { successes, failures } = await waku.lightPush.send(
      encoder,
      { payload: Buffer.from(`old: ${useLegacy}`) },
      { useLegacy },
    )
    assert.deepEqual([successes.length, failures], [1, []])
    assert.equal((await atWeb3.take()).payload, `0x${hex(`old: ${useLegacy}`)}`)
  }
})

test('@waku/sdk gets 1,000 pushes of 1,000', async (t) => {
  const { bridge, waku } = await setUp(t)
  const [pushes, texts] = [new Inbox(), numbered('push', 1000)]
  assert.ok(await waku.filter.subscribe(rawDecoder(), pushes.push))
  ;(await join(bridge.enode)).post(texts.map((data) => envelope({ data })))
  assert.deepEqual((await pushes.count(1000)).map(textOf), texts)
})

test('@waku/sdk pages through legacy history in both directions, and finds it by hash', async (t) => {
  const { bridge, waku } = await setUp(t)
  const start = unixNow() - 300
  const envelopes = range(250).map((index) => envelope({ data: `past ${index}`, sent: start + index, ttl: 600 }))
  await Promise.all([...envelopes, envelope({ topic: 5 })].map(bridge.legacy.post))
  async function pagesOf(options) {
    const pages = []
    for await (const page of waku.store.queryGenerator([rawDecoder()], options))
      pages.push((await Promise.all(page)).map(textOf))
    return pages
  }
  const texts = numbered('past', 250)
  const slices = (...starts) => starts.map((at) => texts.slice(Math.max(0, at), at + 100))
  assert.deepEqual(await pagesOf({ paginationForward: true, paginationLimit: 100 }), slices(0, 100, 200))
  assert.deepEqual(await pagesOf({ paginationForward: false, paginationLimit: 100 }), slices(150, 50, -50))
  const messageHashes = [7, 200].map((index) => messageHash(routingInfo.pubsubTopic, toWakuMessage(envelopes[index])))
  assert.deepEqual(await pagesOf({ messageHashes, pubsubTopic: routingInfo.pubsubTopic }), [['past 7', 'past 200']])
})
