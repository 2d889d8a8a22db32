// Busy, slow and broken peers and links, over real sockets. The tests count at the far end.
import assert from 'node:assert/strict'
import { randomBytes } from 'node:crypto'
import { describe, test } from 'node:test'
import { multiaddr } from '@multiformats/multiaddr'
import { keccak_256 } from '@noble/hashes/sha3'
import { probeV2 } from '../../dist/cli/peers/probe-v2.js'
import { Steps } from '../../dist/cli/peers/steps.js'
import { toWakuMessage } from '../../dist/index.js'
import { shiftableClock } from '../support/clock.js'
import { envelope, range, unixNow, wakuMessage } from '../support/data.js'
import {
  allIdle,
  allReady,
  legacyHub,
  limitValidationQueue,
  numbered,
  textsOf,
  transfers,
  v2Hub,
  waiting,
} from '../support/hubs.js'
import { until } from '../support/inbox.js'
import { join, rlp } from '../support/legacy-peer.js'
import { daemon } from '../support/nodes.js'
import { cli } from '../support/process.js'
import { tcpProxy } from '../support/proxy.js'
import { PUBSUB_TOPIC, v2Peer } from '../support/v2-peer.js'

const ONE_MEGABIT = { bytesPerSecond: 125_000 }

async function fillOutbox(bridge, texts, fields) {
  await Promise.all(texts.map((data) => bridge.legacy.post(envelope({ data, pow: 0, ttl: 600, ...fields }))))
}

describe('slow links', { concurrency: 3 }, () => {
  const large = (count) =>
    numbered('large', count).map((text) => text.padEnd(20) + randomBytes(15_000).toString('base64'))

  test('a backlog of 200 messages of 20 kB reaches v2 over 1 Mbit/s, on one connection, and each is sent once', async (t) => {
    const [v2, bridge, sent] = [
      await v2Hub(t, ONE_MEGABIT),
      await daemon(t, { wakuV1Pow: 0, pingInterval: 2 }),
      large(200),
    ]
    await fillOutbox(bridge, sent)
    bridge.v2.addPeer(v2.link.address)
    for (const count of [50, 100, 150, 200]) await v2.messages.count(count)
    await allIdle(bridge)
    assert.deepEqual([v2.texts(), v2.link.connections, v2.link.carried < 4_200_000], [sent, 1, true])
  })

  test('a relay and a further bridge behind 1 Mbit/s get a whole backlog, beside a quick relay', async (t) => {
    const [quick, slow, far, sent] = [
      await v2Hub(t),
      await v2Hub(t, ONE_MEGABIT),
      await daemon(t, { wakuV1Pow: 0 }),
      large(200),
    ]
    const staticnodeV2 = [quick.address, slow.link.address, (await tcpProxy(t, far.multiaddrs[0], ONE_MEGABIT)).address]
    const [bridge, sink] = [await daemon(t, { wakuV1Pow: 0, staticnodeV2 }), await join(far.enode)]
    await until(() => bridge.status().v2.peers.filter(({ role }) => role).length === 3)
    await fillOutbox(bridge, sent)
    for (const count of [50, 100, 150, 200])
      await Promise.all([slow.messages.count(count), sink.envelopes.count(count)])
    assert.deepEqual([quick.texts(), slow.texts(), textsOf(sink)], [sent, sent, sent])
  })

  test('a backlog that takes three ttls reaches the legacy side over 1 Mbit/s, and none expires on its way', async (t) => {
    const [hub, sent] = [await legacyHub(t, ONE_MEGABIT), large(200)]
    const bridge = await daemon(t, { sealPow: 0.002, bridgeTtl: 8, pingInterval: 2 })
    for (const payload of sent) await bridge.v2.publish(wakuMessage({ payload })).catch(() => {})
    bridge.legacy.addPeer(hub.link.address)
    for (const count of [50, 100, 150, 200]) await hub.envelopes.count(count)
    await allIdle(bridge)
    assert.deepEqual([textsOf(hub), hub.link.connections, hub.node.relay.refusals.get('expired')], [sent, 1, 0])
  })
})

test('a backlog of 3,000 reaches a relay that drops what overflows its validation queue', async (t) => {
  const [v2, bridge, sent] = [await v2Hub(t, { tick: 100 }), await daemon(t, { wakuV1Pow: 0 }), numbered('old', 3000)]
  const queue = limitValidationQueue(v2, 32, 4)
  await fillOutbox(bridge, sent)
  bridge.v2.addPeer(v2.link.address)
  await allIdle(bridge)
  assert.deepEqual([v2.texts().sort(), transfers(bridge), queue.dropped > 0], [sent.sort(), [3000, 0], true])
})

test('a relay that forwards one empty payload for every four messages loses none', async (t) => {
  const bridge = await daemon(t, { sealPow: 0.002 })
  const [legacy, v2, sent] = [await join(bridge.enode), await v2Peer(t, bridge.multiaddrs[0]), numbered('new', 400)]
  for (const [index, payload] of sent.entries()) {
    if (index % 4 === 0) await v2.publish(wakuMessage({ payload: '', timestamp: BigInt(index) }))
    await v2.publish(wakuMessage({ payload }))
  }
  await legacy.envelopes.count(400)
  assert.deepEqual([textsOf(legacy), bridge.status().bridge.drops.empty], [sent, 100])
})

test('a message of another topic passes 4,000 that wait at --publish-rate 200', async (t) => {
  const bridge = await daemon(t, { wakuV1Pow: 0, publishRate: 200 })
  await fillOutbox(bridge, numbered('old', 4000))
  const v2 = await v2Peer(t, bridge.multiaddrs[0])
  await v2.messages.count(10)
  await fillOutbox(bridge, ['other'], { topic: 2 })
  const before = v2.messages.items.length
  await v2.messages.when(() => v2.texts().includes('other'))
  assert.ok(v2.texts().indexOf('other') < before + 200)
})

test('an error in a confirmation is no receipt, and the same envelope comes again', async (t) => {
  const bridge = await daemon(t, { sealPow: 0.002 })
  const peer = await join(bridge.enode, { confirmations: true })
  await (await v2Peer(t, bridge.multiaddrs[0])).publish(wakuMessage())
  const first = await peer.next(1)
  const { hash } = peer.envelopes.items[0]
  peer.send(12, rlp([1, [keccak_256(first), [[hash, 2, 'busy']]]]))
  assert.deepEqual([await peer.next(1), transfers(bridge), bridge.trace(hash).lastError], [first, [0, 0], 'busy'])
  peer.send(11, rlp(keccak_256(first)))
  await allIdle(bridge)
  assert.deepEqual(bridge.trace(hash).receipts, [{ by: peer.id, role: 'relay', receipt: 'confirmation' }])
})

test('a relay that never answers gossip leaves a ping as the receipt', async (t) => {
  const bridge = await daemon(t)
  const v2 = await v2Peer(t, bridge.multiaddrs[0])
  const handle = v2.relay.handleReceivedRpc.bind(v2.relay)
  v2.relay.handleReceivedRpc = (from, rpc) => handle(from, { ...rpc, control: undefined })
  const sent = envelope()
  await bridge.legacy.post(sent)
  await allIdle(bridge)
  assert.deepEqual([v2.messages.items.length, bridge.trace(sent.hash).receipts[0].receipt], [1, 'ping'])
})

test('a relay that has had a message for a while, and so is silent, is told from one that ignores us', async (t) => {
  for (const ignores of [false, true]) {
    const bridge = await daemon(t)
    const sent = envelope({ sent: unixNow() + (ignores ? 2 : -20) })
    // As in go-waku: it grafts nobody at once, and serves a message only for some seconds.
    const gossip = {
      D: 0,
      Dlo: 0,
      Dhi: 100,
      Dout: 0,
      Dlazy: 0,
      gossipFactor: 0,
      mcacheLength: 1,
      mcacheGossip: 1,
      heartbeatInterval: 20,
    }
    const v2 = await v2Peer(t, undefined, {
      client: 'go-waku',
      gossip: { ...gossip, allowPublishToZeroTopicPeers: true },
    })
    await v2.publish(toWakuMessage(sent))
    const handle = v2.relay.handleReceivedRpc.bind(v2.relay)
    if (ignores)
      v2.relay.handleReceivedRpc = (from, rpc) => handle(from, { subscriptions: rpc.subscriptions, messages: [] })
    await bridge.legacy.post(sent)
    bridge.v2.addPeer(v2.address)
    const { outcome, lastError } = await until(
      () => (waiting(bridge) === 0 || bridge.trace(sent.hash).lastError) && bridge.trace(sent.hash),
    )
    assert.deepEqual(
      [outcome, lastError?.split(',')[0]],
      ignores ? ['waiting', 'it ignores us'] : ['crossed', undefined],
    )
  }
})

test('18 probes from one address leave no score behind, and post tells the truth', async (t) => {
  const [bridge, strict] = [await daemon(t), await daemon(t, { maxV2MessageSize: 2048 })]
  const legacy = await join(bridge.enode)
  // Loopback itself is never scored.
  const { address } = await tcpProxy(t, bridge.multiaddrs[0], { localAddress: '127.0.0.2' })
  for (const _ of range(18)) await probeV2(address, new Steps(10))
  for (const _ of range(18)) {
    const visitor = await v2Peer(t)
    await visitor.host.dial(multiaddr(address))
    await until(() => visitor.relay.getSubscribers(PUBSUB_TOPIC).length > 0)
    await visitor.host.stop()
  }
  const posted = await cli(['post', address, '--topic=007f80ff', 'hello'])
  assert.deepEqual([posted.status, String((await legacy.envelopes.take()).data)], [0, 'hello'])
  const discarded = await cli(['post', strict.multiaddrs[0], '--topic=007f80ff', 'x'.repeat(4000)])
  assert.equal(discarded.status, 1)
  assert.match(discarded.stderr, /discarded|does not have/)
})

describe('half-open connections', { concurrency: 2 }, () => {
  test('bridging resumes when a static v2 peer still holds the old connection', async (t) => {
    const v2 = await v2Hub(t)
    const bridge = await daemon(t, { staticnodeV2: [v2.link.address], sealPow: 0.002 })
    const legacy = await join(bridge.enode)
    await allReady(bridge)
    v2.link.halfOpen()
    legacy.post([envelope({ data: 'old' })])
    await Promise.all([v2.messages.count(1), allIdle(bridge)])
    await v2.post(['new'])
    assert.deepEqual([v2.texts(), String((await legacy.envelopes.take()).data)], [['old'], 'new'])
  })

  test('bridging resumes when we still hold the old connection of a peer that dials again', async (t) => {
    const bridge = await daemon(t, { pingInterval: 600 })
    const link = await tcpProxy(t, bridge.multiaddrs[0])
    const v2 = await v2Peer(t, link.address)
    await until(() => bridge.status().uptime >= 2)
    link.halfOpen()
    await until(() => v2.relay.getSubscribers(PUBSUB_TOPIC).length === 0)
    await v2.dial(link.address)
    await bridge.legacy.post(envelope({ data: 'old' }))
    await Promise.all([v2.messages.count(1), allIdle(bridge)])
  })
})

for (const [shift, confirmations] of [
  [-35_000, false],
  [-35_000, true],
  [35_000, false],
]) {
  test(`with our clock ${shift / 1000} s off, messages wait until it is set (confirmations: ${confirmations})`, async (t) => {
    const clock = Object.assign(shiftableClock(), { shift })
    const [hub, v2, sent] = [await legacyHub(t, undefined, { confirmations }), await v2Hub(t), numbered('new', 20)]
    const options = { clock, sealPow: 0.002, staticnodeV1: [hub.link.address], staticnodeV2: [v2.link.address] }
    const bridge = await daemon(t, options)
    await v2.post(sent)
    await until(() => hub.node.relay.refusals.get(shift < 0 ? 'expired' : 'from-future') >= 20)
    if (!confirmations) await bridge.log.find(({ level, msg }) => level === 'warn' && /clock is far/.test(msg))
    assert.match(bridge.status().problems.join(), new RegExp(`clock .*3[456] s ${shift < 0 ? 'behind' : 'ahead'}`))
    assert.deepEqual([waiting(bridge), transfers(bridge), textsOf(hub)], [20, [0, 0], []])
    clock.shift = 0
    await Promise.all([hub.envelopes.count(20), allIdle(bridge), allReady(bridge)])
    assert.deepEqual(textsOf(hub).sort(), sent.sort())
  })
}

test('sending goes on when the wall clock steps back', async (t) => {
  const clock = shiftableClock()
  const bridge = await daemon(t, { clock, sealPow: 0.002 })
  // Its rate limit makes the node wait between packets.
  const legacy = await join(bridge.enode, { limits: [0, 20, 0] })
  const v2 = await v2Peer(t, bridge.multiaddrs[0])
  for (const [index, payload] of numbered('new', 3).entries()) {
    await v2.publish(wakuMessage({ payload }))
    await legacy.envelopes.count(index + 1)
    clock.shift -= 3_600_000
  }
  assert.deepEqual(textsOf(legacy), numbered('new', 3))
})
