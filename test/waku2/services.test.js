// Filter and lightpush, and the limits that they share with store.
import assert from 'node:assert/strict'
import { once } from 'node:events'
import { test } from 'node:test'
import { Decoded, encode } from '../../dist/waku2/codec.js'
import { ask } from '../../dist/waku2/exchange.js'
import { keepSubscription } from '../../dist/waku2/filter/client.js'
import { PUSH_PROTOCOL, REQUEST, RESPONSE, SUBSCRIBE_PROTOCOL } from '../../dist/waku2/filter/wire.js'
import { CONTENT_TOPIC, envelope, range, wakuMessage } from '../support/data.js'
import { allIdle, numbered, textsOf, v2Hub, waiting } from '../support/hubs.js'
import { Inbox, until } from '../support/inbox.js'
import { join } from '../support/legacy-peer.js'
import { lightClient } from '../support/light-client.js'
import { daemon } from '../support/nodes.js'
import { cli, jsonLines, launch, MAIN } from '../support/process.js'
import { tcpProxy } from '../support/proxy.js'
import { PUBSUB_TOPIC, v2Peer } from '../support/v2-peer.js'

const OTHER = '/app/1/chat/proto'
const serving = (t, options) =>
  daemon(t, { filter: true, lightpush: true, wakuV1Pow: 0.002, sealPow: 0.002, ...options })

test('a subscriber is an end point: it gets what waited at once, and the message still waits for the relay', async (t) => {
  const hub = await v2Hub(t)
  hub.link.cut()
  const bridge = await serving(t, { staticnodeV2: [hub.link.address] })
  const [early, other] = [envelope({ data: 'early' }), envelope({ data: 'other', topic: 5 })]
  await Promise.all([early, other].map(bridge.legacy.post))
  const client = await lightClient(t, bridge.multiaddrs[0])
  await client.subscribe()
  await until(() => bridge.trace(early.hash).receipts.length > 0)
  const { reason, receipts } = bridge.trace(early.hash)
  assert.deepEqual(
    [reason, receipts[0].role, receipts[0].receipt, waiting(bridge)],
    ['no-relay', 'end-point', 'handed', 2],
  )
  hub.link.restore()
  await Promise.all([hub.messages.count(2), allIdle(bridge)])
  await hub.post(['relayed'])
  assert.deepEqual(await client.pushes.count(2), ['early', 'relayed'])
})

test('a lightpush reaches relays, subscribers and legacy clients, and is refused when nobody has it', async (t) => {
  const bridge = await serving(t)
  const [client, other] = [
    await lightClient(t, bridge.multiaddrs[0]),
    await lightClient(t, bridge.multiaddrs[0], 'unknown'),
  ]
  await client.subscribe([OTHER])
  await assert.rejects(client.push({ contentTopic: OTHER }), /no relay peer or other recipient/)
  await client.push({ payload: 'waits', timestamp: undefined })
  await other.subscribe([OTHER])
  await client.push({ payload: 'handed', contentTopic: OTHER })
  assert.deepEqual([await other.pushes.count(1), await client.pushes.count(1)], [['handed'], ['handed']])
  const [relay, legacy] = [await v2Peer(t, bridge.multiaddrs[0]), await join(bridge.enode)]
  await client.push({ payload: 'both' })
  await Promise.all([relay.messages.count(1), legacy.envelopes.count(2)])
  assert.deepEqual([relay.texts(), textsOf(legacy)], [['both'], ['waits', 'both']])
  for (const [fields, refusal, pubsubTopic] of [
    [{ payload: '' }, /empty/],
    [{ meta: Buffer.alloc(65) }, /meta/],
    [{ payload: Buffer.alloc(153_600) }, /a message has at most 153600 bytes/],
    [{ payload: Buffer.alloc(2 ** 20) }, /a request has at most/],
    [{}, /only \/waku\/2\/rs\/0\/0 is served/, '/waku/2/rs/0/1'],
  ])
    await assert.rejects(client.push(fields, pubsubTopic), refusal)
})

test('the store alone takes a lightpush only where no relay is expected, and 100 at once are all answered', async (t) => {
  const hub = await v2Hub(t)
  hub.link.cut()
  const client = await lightClient(
    t,
    (await serving(t, { store: true, staticnodeV2: [hub.link.address] })).multiaddrs[0],
  )
  await assert.rejects(client.push({ contentTopic: OTHER }), /no relay peer/)
  await Promise.all(range(100).map(() => client.push({})))
  assert.equal((await client.query({ contentTopics: [OTHER] })).entries.length, 0)
})

test("each limit refuses with the protocol's status, and is counted", async (t) => {
  const limits = { filterMaxTopics: 150, maxLightClients: 2, lightpushRateLimit: 0.1, filterRateLimit: 0 }
  const bridge = await serving(t, { ...limits, store: true, metricsServer: true })
  const client = await lightClient(t, bridge.multiaddrs[0])
  async function statusOf(request) {
    const bytes = Buffer.isBuffer(request)
      ? request
      : encode(REQUEST, { id: 'id', pubsubTopic: PUBSUB_TOPIC, ...request })
    const answer = await ask(client.server, [SUBSCRIBE_PROTOCOL], () => bytes, { maxSize: 1000 })
    return new Decoded(RESPONSE, answer.bytes).number('status')
  }
  for (const [request, status] of [
    [{}, 404],
    [{ type: 1 }, 400],
    [{ type: 1, contentTopics: ['a'], pubsubTopic: 'other' }, 400],
    [{ type: 9 }, 400],
    [Buffer.of(0x0a, 0x7f), 400],
    [{ type: 1, contentTopics: numbered('topic', 10_000) }, 413],
    [{ type: 1, contentTopics: numbered('topic', 150) }, 200],
    [{ type: 1, contentTopics: ['one more'] }, 503],
    [{ type: 2, contentTopics: ['one more'] }, 404],
    [{ type: 2, contentTopics: ['topic 1'] }, 200],
    [{}, 200],
    [{ type: 3 }, 200],
    [{}, 404],
  ])
    assert.equal(await statusOf(request), status, JSON.stringify(request).slice(0, 80))
  await client.push({})
  await assert.rejects(client.push({}), /too many requests/)
  await assert.rejects(client.query({ contentTopics: numbered('topic', 101) }), /answered 400/)
  await (await lightClient(t, bridge.multiaddrs[0])).push({})
  await assert.rejects(lightClient(t, bridge.multiaddrs[0]).then((third) => third.subscribe()))
  await v2Peer(t, bridge.multiaddrs[0])
  const metrics = await (await fetch(`${bridge.metrics}/metrics`)).text()
  for (const line of [
    'filter_requests_total{type="served"} 4',
    'lightpush_requests_total{type="rate_limited"} 1',
    'store_requests_total{type="refused"} 1',
  ])
    assert.ok(metrics.includes(`waku_bridge_${line}\n`), line)
})

test('a subscription that is not asked about ends', async (t) => {
  const bridge = await serving(t, { filterSubscriptionTimeout: 1 })
  const client = await lightClient(t, bridge.multiaddrs[0])
  await client.subscribe()
  await bridge.log.find(({ msg }) => msg === 'a filter subscription has ended')
  await assert.rejects(keepSubscription(client.server), /answered 404/)
})

test('a subscriber that reads nothing misses messages, and the others miss none', async (t) => {
  const bridge = await serving(t)
  const proxy = await tcpProxy(t, bridge.multiaddrs[0])
  const [stalled, quick] = [await lightClient(t, proxy.address), await lightClient(t, bridge.multiaddrs[0])]
  for (const client of [stalled, quick]) await client.subscribe([OTHER, CONTENT_TOPIC])
  proxy.stall()
  const relay = await v2Peer(t, bridge.multiaddrs[0])
  for (const index of range(60)) {
    await relay.publish(wakuMessage({ payload: String(index).padEnd(100_000), contentTopic: OTHER }))
    await quick.pushes.count(index + 1)
  }
  await bridge.log.find(({ msg }) => /too far behind/.test(msg))
  await bridge.legacy.post(envelope({ data: 'crossed' }))
  assert.equal((await quick.pushes.count(61))[60], 'crossed')
})

test('a lightpush is answered though the subscriber that is asked first is dead', async (t) => {
  const bridge = await serving(t)
  const [address] = bridge.multiaddrs
  const proxy = await tcpProxy(t, address)
  const [dead, alive, sender] = await Promise.all([proxy.address, address, address].map((to) => lightClient(t, to)))
  for (const client of [dead, alive]) await client.subscribe([OTHER])
  proxy.stall()
  for (const payload of ['first', 'second']) await sender.push({ payload, contentTopic: OTHER })
  assert.deepEqual(await alive.pushes.count(2), ['first', 'second'])
})

test('every subscriber gives its receipt, all but one by their next regular ping', async (t) => {
  const bridge = await serving(t)
  const clients = await Promise.all(range(3).map(() => lightClient(t, bridge.multiaddrs[0])))
  for (const client of clients) await client.subscribe()
  const sent = envelope({ data: 'for all' })
  await bridge.legacy.post(sent)
  await until(() => bridge.trace(sent.hash).receipts.length === 3)
  for (const { pushes } of clients) assert.deepEqual(pushes.items, ['for all'])
})

for (const agent of ['nwaku-v0.36.0', 'logos-delivery-v0.38.1']) {
  test(`${agent} gets all its pushes on one stream`, async (t) => {
    const bridge = await serving(t)
    const client = await lightClient(t, bridge.multiaddrs[0], agent)
    await client.subscribe()
    const texts = numbered('push', 200)
    ;(await join(bridge.enode)).post(texts.map((data) => envelope({ data })))
    await client.pushes.count(200)
    const streams = client.server.streams.filter(({ protocol }) => protocol === PUSH_PROTOCOL)
    assert.deepEqual([client.pushes.items, streams.length, Number(streams[0].id) < 20], [texts, 1, true])
  })
}

test('a client that reads one push from each stream gets them all', async (t) => {
  const bridge = await serving(t)
  const client = await lightClient(t, bridge.multiaddrs[0], 'go-waku')
  const streams = new Inbox()
  await client.host.unhandle(PUSH_PROTOCOL)
  await client.host.handle(PUSH_PROTOCOL, async (stream) => {
    const [{ data }] = await once(stream, 'message')
    streams.push(String(Buffer.from(data.subarray())).match(/push \d+/g))
    await stream.close()
  })
  await client.subscribe()
  const texts = numbered('push', 25)
  ;(await join(bridge.enode)).post(texts.map((data) => envelope({ data })))
  assert.deepEqual(
    await streams.count(25),
    texts.map((text) => [text]),
  )
})

test('watch, post and history work as light clients', async (t) => {
  const bridge = await serving(t, { store: true, clusterId: 16, shard: 32 })
  const room = [bridge.multiaddrs[0], '--topic=0x007f80ff', '--password=test', '--json']
  const watch = launch(process.execPath, [MAIN, 'watch', ...room, '--light', '--count=2'])
  await until(() => bridge.status().v2.filter.subscribers === 1)
  const posted = await cli(['post', ...room, '--light', 'pushed'])
  assert.equal((await cli(['post', bridge.enode, ...room.slice(1), 'sealed'])).status, 0)
  const watched = jsonLines((await watch.finished).stdout)
  const past = await cli(['history', ...room, '--limit=1'])
  assert.equal(watched[0].hash, JSON.parse(posted.stdout).hash)
  assert.deepEqual([new Set(jsonLines(past.stdout)), past.stderr], [new Set(watched), '2 messages in 2 pages\n'])
  const refused = await cli(['history', (await daemon(t)).multiaddrs[0]])
  assert.match(refused.stderr, /the peer does not offer \/vac\/waku\/store-query/)
})
