// Several shards, routes and protected shards.
import assert from 'node:assert/strict'
import { writeFileSync } from 'node:fs'
import { join as joinPath } from 'node:path'
import { test } from 'node:test'
import fc from 'fast-check'
import { Router } from '../../dist/bridge/connect/router.js'
import { markOf, toWakuMessage } from '../../dist/bridge/mapping.js'
import { formatRoute, parseRoute, Routes } from '../../dist/bridge/routes.js'
import { generatePrivateKey, publicKeyOf, verify } from '../../dist/crypto/secp256k1.js'
import { sha256 } from '../../dist/crypto/sha256.js'
import { loadSettings } from '../../dist/daemon/settings/resolve.js'
import { routesOf } from '../../dist/daemon/settings/routing.js'
import { decodeWakuMessage, encodeWakuMessage, messageHash } from '../../dist/waku2/message.js'
import { isTimely, ShardKey, signedBytes } from '../../dist/waku2/protection.js'
import { networkOf } from '../../dist/waku2/sharding.js'
import { FakeClock } from '../support/clock.js'
import { CONTENT_TOPIC, envelope, hex, range, SEEDED, TOPIC, unixNow, wakuMessage } from '../support/data.js'
import { allIdle, allReady, textsOf, waiting } from '../support/hubs.js'
import { until } from '../support/inbox.js'
import { join } from '../support/legacy-peer.js'
import { lightClient } from '../support/light-client.js'
import { daemon } from '../support/nodes.js'
import { cli, tempFolder } from '../support/process.js'
import { storeNode } from '../support/store-node.js'
import { v2Peer } from '../support/v2-peer.js'

const [FIRST, SECOND] = [32, 64].map((shard) => `/waku/2/rs/16/${shard}`)
const [ROUTED, APP] = [0x0a0b0c0d, '/app/1/chat/proto']
const ROUTE = `0x0a0b0c0d=64:${APP}`
const BASE = { clusterId: 16, shard: [32, 64], bridgeRoute: [ROUTE], wakuV1Pow: 0.002, sealPow: 0.002 }
const PRIVATE_KEY = generatePrivateKey()
const KEY = new ShardKey(publicKeyOf(PRIVATE_KEY), PRIVATE_KEY)
const KEY_FILE = joinPath(tempFolder(), 'shard key')
writeFileSync(KEY_FILE, `0x${hex(PRIVATE_KEY)}\r\n`)

const routesFor = async (...flags) => routesOf((await loadSettings(flags, {})).settings)
const onShard = (t, bridge, topic) => v2Peer(t, bridge?.multiaddrs[0], { topic })
const seen = ({ messages }) =>
  messages.items.map(({ contentTopic, payload }) => `${contentTopic} ${Buffer.from(payload)}`)

test('a route reads back as it was written, and anything else is refused clearly', () => {
  const route = fc.record({
    topic: fc.nat(2 ** 32 - 1),
    shard: fc.option(fc.nat(1023), { nil: undefined }),
    contentTopic: fc.stringMatching(/^\/[!-~]{1,40}$/),
  })
  fc.assert(
    fc.property(route, (each) => assert.deepEqual(parseRoute(formatRoute(each)), { ...each })),
    SEEDED,
  )
  fc.assert(
    fc.property(fc.string(), (text) => assert.throws(() => parseRoute(text), { name: 'UserError' })),
    SEEDED,
  )
})

test('routes that are ambiguous, could loop or lead nowhere are refused by name', async () => {
  const publicKey = `--protected-shard=64:${hex(KEY.publicKey)}`
  for (const [flags, refusal] of [
    [[ROUTE, '0x0a0b0c0d=/other'], /0x0a0b0c0d=\/other and 0x0a0b0c0d=64:\S+ are ambiguous: they have the same topic/],
    [[ROUTE, `0x00000001=64:${APP}`], /0x00000001=64:\S+ and 0x0a0b0c0d=\S+ are ambiguous/],
    [[`0x0a0b0c0d=${CONTENT_TOPIC}`], /the route 0x0a0b0c0d=\S+ could loop: .* as topic 0x007f80ff/],
    [[`0x0a0b0c0d=65:${APP}`], /goes to shard 65, which is not relayed; add --shard 65/],
    [
      [ROUTE, publicKey],
      /the route 0x0a0b0c0d=\S+ goes to the protected shard \/waku\/2\/rs\/16\/64; give its private key/,
    ],
    [[publicKey.replace('64', '32')], /an envelope without a route goes to the protected shard/],
    [
      [`--protected-shard=64:${hex(publicKeyOf(generatePrivateKey()))}`, `--protected-shard-key-file=64:${KEY_FILE}`],
      /do not belong together/,
    ],
    [[`--protected-shard=64:${hex(PRIVATE_KEY)}`], /expected the public key of shard 64, as 33 or 65 bytes of hex$/],
    [['--num-shards-in-network=8'], /an envelope without a route goes to shard 4, which is not relayed/],
  ]) {
    const given = flags.map((flag) => (flag.startsWith('--') ? flag : `--bridge-route=${flag}`))
    await assert.rejects(routesFor('--cluster-id=16', '--shard=32', '--shard=64', ...given), refusal)
  }
})

test('a content topic picks its shard, a list may come in one text, and one shard means what it did', async () => {
  const picking = await routesFor(
    '--num-shards-in-network=8',
    '--bridge-route=0x00000001=/toychat/2/huilong/proto, 0x00000002 = 7:/a,b',
  )
  assert.deepEqual(
    [TOPIC, 1, 2].map((topic) => picking.pubsubTopicOf(topic)),
    [4, 3, 7].map((shard) => `/waku/2/rs/0/${shard}`),
  )
  assert.deepEqual([picking.network.shards, picking.placeOf(2).contentTopic], [range(8), '/a,b'])
  const { settings } = await loadSettings(['--cluster-id=16', '--shard=32'], {})
  assert.deepEqual([settings.shard, routesOf(settings).mark, routesOf(settings).digest.length], [32, markOf(FIRST), 0])
})

test('each topic crosses by its route both ways, and each shard has its own health and figures', async (t) => {
  const bridge = await daemon(t, { ...BASE, metricsServer: true })
  const [legacy, first] = [await join(bridge.enode), await onShard(t, bridge, FIRST)]
  const routed = envelope({ data: 'routed', topic: ROUTED })
  legacy.post([routed, envelope({ data: 'plain' })])
  await until(() => first.messages.items.length === 1 && waiting(bridge) === 1)
  assert.deepEqual([bridge.status().problems.length, bridge.trace(routed.hash).reason], [1, 'no-recipient'])
  assert.match(bridge.status().problems[0], /^a shard has no v2 relay; .*\(\/waku\/2\/rs\/16\/64\)$/)
  assert.match(
    await (await fetch(`${bridge.metrics}/metrics`)).text(),
    /shard_waiting\{shard="32"\} 0\n.*\{shard="64"\} 1\n/,
  )
  // The same payload elsewhere is no delivery.
  await first.publish(toWakuMessage(routed))
  await until(() => bridge.status().bridge.drops.duplicate === 1)
  const second = await onShard(t, bridge, SECOND)
  await Promise.all([second.messages.count(1), allReady(bridge), allIdle(bridge)])
  assert.deepEqual([seen(first), seen(second)], [[`${CONTENT_TOPIC} plain`], [`${APP} routed`]])
  const { pubsubTopic, envelopeHash } = bridge.trace(messageHash(SECOND, second.messages.items[0]))
  assert.deepEqual([pubsubTopic, envelopeHash], [SECOND, `0x${hex(routed.hash)}`])
  await first.publish(wakuMessage({ payload: 'wrong shard', contentTopic: APP }))
  await second.publish(wakuMessage({ payload: 'from the app', contentTopic: APP, version: 0 }))
  await second.publish(wakuMessage({ payload: 'spelled' }))
  const crossed = (await legacy.envelopes.count(2)).map(({ topic, data }) => `${topic} ${data}`)
  assert.deepEqual(crossed.sort(), [`${ROUTED} from the app`, `${TOPIC} spelled`])
  assert.deepEqual(
    bridge.status().v2.shards.map(({ shard, received, published }) => [shard, received, published]),
    [
      [32, 2, 1],
      [64, 2, 1],
    ],
  )
})

test('what waits follows the routes of the next start, and siblings with other routes do not deliver for each other', async (t) => {
  const before = await daemon(t, BASE)
  const publisher = await onShard(t, before, SECOND)
  await publisher.publish(wakuMessage({ payload: 'to legacy', contentTopic: APP }))
  await until(() => waiting(before) === 1)
  await publisher.host.stop()
  await until(() => before.status().v2.peers.length === 0)
  await before.legacy.post(envelope({ data: 'to v2', topic: ROUTED }))
  await before.stop()
  const sibling = await daemon(t, BASE)
  const oldPlace = await onShard(t, sibling, SECOND)
  const changed = {
    bridgeRoute: ['0x0a0b0c0d=/app/2/chat/proto'],
    dataDir: before.dataDir,
    staticnodeV2: sibling.multiaddrs,
  }
  const bridge = await daemon(t, { ...BASE, ...changed })
  await bridge.log.find(({ msg }) => /^another bridge has other routes/.test(msg))
  const [legacy, first] = [await join(bridge.enode), await onShard(t, bridge, FIRST)]
  const [[{ topic, data }]] = await Promise.all([legacy.envelopes.count(1), first.messages.count(1), allIdle(bridge)])
  assert.deepEqual(
    [topic, String(data), seen(first), seen(oldPlace)],
    [ROUTED, 'to legacy', ['/app/2/chat/proto to v2'], []],
  )
})

test('filter, lightpush, store and catching up follow the routes', async (t) => {
  const store = await storeNode(t, { network: networkOf(16, [32, 64]) })
  await store.post(['missed'], { contentTopic: APP, timestamp: BigInt(unixNow() - 60) * 1_000_000_000n }, SECOND)
  const bridge = await daemon(t, {
    ...BASE,
    filter: true,
    lightpush: true,
    store: true,
    storenode: [store.address],
    firstCatchUp: '5m',
  })
  const [legacy, client] = [await join(bridge.enode), await lightClient(t, bridge.multiaddrs[0])]
  await client.subscribe([APP], SECOND)
  await legacy.envelopes.count(1)
  const sent = envelope({ data: 'old', topic: ROUTED, sent: unixNow() - 2 })
  legacy.post([sent])
  await client.pushes.count(1)
  await client.push({ payload: 'pushed', contentTopic: APP }, '')
  await Promise.all([legacy.envelopes.count(2), store.messages.count(2), client.pushes.count(2)])
  assert.deepEqual(
    [textsOf(legacy), client.pushes.items],
    [
      ['missed', 'pushed'],
      ['old', 'pushed'],
    ],
  )
  const { entries, texts } = await until(
    async (page = client.query({ pubsubTopic: SECOND, contentTopics: [APP] })) =>
      (await page).entries.length === 2 && page,
  )
  assert.deepEqual(
    [texts, hex(entries[0].hash)],
    [['old', 'pushed'], hex(messageHash(SECOND, store.messages.items[0]))],
  )
  assert.deepEqual([(await client.query({ pubsubTopic: FIRST })).texts, (await client.query({})).texts], [[], texts])
})

test('900 KiB cross on cluster 16, unless another size is set', async (t) => {
  const [bridge, small] = [
    await daemon(t, { ...BASE, wakuV1Pow: 0, sealPow: 0 }),
    await daemon(t, { ...BASE, wakuV1Pow: 0, maxV2MessageSize: '150KiB' }),
  ]
  const [peer, large] = [await onShard(t, bridge, FIRST), envelope({ data: Buffer.alloc(900 * 1024, 1), pow: 0 })]
  await Promise.all([bridge, small].map(({ legacy }) => legacy.post(large)))
  assert.deepEqual(
    [(await peer.messages.count(1))[0].payload.length, small.trace(large.hash).reason],
    [921_600, 'too-large'],
  )
  const legacy = await join(bridge.enode, { pow: 0 })
  await peer.publish(wakuMessage({ payload: Buffer.alloc(900 * 1024, 2) }))
  await legacy.envelopes.find(({ data }) => data.length === 921_600 && data[0] === 2)
})

test('a protected shard relays only what its key has signed lately, and two bridges sign the same bytes', async (t) => {
  const settings = { ...BASE, protectedShardKeyFile: [`64:${KEY_FILE}`], lightpush: true }
  const [one, other] = [await daemon(t, settings), await daemon(t, settings)]
  const guard = await daemon(t, { clusterId: 16, shard: [32, 64], protectedShard: [`64:${hex(KEY.publicKey)}`] })
  const [peers, behindGuard] = [
    [await onShard(t, one, SECOND), await onShard(t, other, SECOND)],
    await onShard(t, guard, SECOND),
  ]
  const sent = envelope({ data: 'signed', topic: ROUTED })
  await Promise.all([one, other].map(({ legacy }) => legacy.post(sent)))
  const [[message], [same]] = await Promise.all(peers.map(({ messages }) => messages.count(1)))
  assert.deepEqual(message, same)
  assert.ok(verify(sha256(signedBytes(SECOND, message)), message.meta, KEY.publicKey))
  assert.equal(one.trace(messageHash(SECOND, message)).envelopeHash, `0x${hex(sent.hash)}`)
  const [publisher, forger] = [await onShard(t, guard, SECOND), await onShard(t, guard, SECOND)]
  const stale = KEY.signed(SECOND, wakuMessage({ timestamp: BigInt(unixNow() - 310) * 1_000_000_000n }))
  for (const bad of [stale, wakuMessage(), { ...message, payload: Buffer.from('forged') }]) await forger.publish(bad)
  await until(() => guard.status().v2.messages.invalid === 3)
  await publisher.publish(message)
  await behindGuard.messages.count(1)
  assert.deepEqual(behindGuard.texts(), ['signed'])
  const client = await lightClient(t, one.multiaddrs[0])
  await assert.rejects(client.push({ contentTopic: APP }, SECOND), /not the signature of the protected shard's key/)
  await assert.rejects(client.push(stale, SECOND), /more than 5 minutes off/)
  await one.v2.publish(wakuMessage({ payload: 'local', contentTopic: APP }))
  assert.ok(KEY.hasSigned(SECOND, (await peers[0].messages.count(2))[1]))
})

test('only a static peer gets a signature for what it hands over', async (t) => {
  const settings = { ...BASE, protectedShardKeyFile: [`64:${KEY_FILE}`] }
  const [stranger, named] = [await daemon(t, settings), await daemon(t, settings)]
  const bridge = await daemon(t, { ...settings, staticnodeV2: named.multiaddrs })
  const [first, second] = [await onShard(t, bridge, FIRST), await onShard(t, bridge, SECOND)]
  stranger.v2.addPeer(bridge.multiaddrs[0])
  await until(() => stranger.status().v2.shards.every(({ relays }) => relays > 0))
  await stranger.legacy.post(envelope({ data: 'stranger', topic: ROUTED }))
  await stranger.legacy.post(envelope({ data: 'behind it' }))
  await first.messages.count(1)
  await named.legacy.post(envelope({ data: 'named', topic: ROUTED }))
  await second.messages.count(1)
  assert.deepEqual([second.texts(), waiting(stranger) > 0], [['named'], true])
})

test('the printed settings have several shards, and read back the same', async () => {
  const file = joinPath(tempFolder(), 'settings.toml')
  const flags = [
    '--cluster-id=16',
    '--shard=32,64',
    `--bridge-route=${ROUTE}`,
    `--protected-shard-key-file=64:${KEY_FILE}`,
  ]
  writeFileSync(file, (await cli(['config', ...flags])).stdout)
  assert.deepEqual((await loadSettings([`--config=${file}`], {})).settings, (await loadSettings(flags, {})).settings)
})

test('a message that has waited is timely on a protected shard, and the same when it is sent again', () => {
  const routes = new Routes({ ...networkOf(16, 32), keys: new Map([[FIRST, KEY]]) })
  const check = (age, pause) => {
    const clock = new FakeClock()
    const parcel = {
      key: 'key',
      topic: TOPIC,
      content: encodeWakuMessage(toWakuMessage(envelope({ sent: clock.seconds - age, pow: 0 }))),
    }
    const [router, sibling] = [new Router(routes, clock), new Router(routes, clock)]
    const { data } = router.route(parcel)
    assert.deepEqual(sibling.route(parcel).data, data)
    clock.advance(1000 * pause)
    assert.deepEqual(router.route(parcel).data, data)
    assert.ok(isTimely(decodeWakuMessage(data), clock.now() + 59_000))
  }
  fc.assert(fc.property(fc.nat(86_400), fc.nat(60), check), { ...SEEDED, numRuns: 30 })
})

test('inspect and convert follow the routes and sign', async () => {
  const [sent, flags] = [
    envelope({ topic: ROUTED }),
    ['--cluster-id=16', '--shard=32', `--bridge-route=${ROUTE}`, '--json'],
  ]
  const run = async (...args) => JSON.parse((await cli([...args, ...flags])).stdout)
  const [plain, signed, inspected] = await Promise.all([
    run('convert', hex(sent.rlp)),
    run('convert', hex(sent.rlp), `--protected-shard-key-file=64:${KEY_FILE}`),
    run('inspect', hex(sent.rlp)),
  ])
  assert.deepEqual([plain.contentTopic, inspected.v2.pubsubTopic, inspected.v2.hash], [APP, SECOND, plain.hash])
  const judged = (message) => run('inspect', message.protobuf, `--protected-shard=64:${hex(KEY.publicKey)}`)
  const [back, good, bad] = await Promise.all([run('convert', plain.protobuf), judged(signed), judged(plain)])
  assert.deepEqual(
    [back.rlp, good.accepted, good.legacy.topic, bad.accepted],
    [`0x${hex(sent.rlp)}`, true, '0x0a0b0c0d', false],
  )
})
