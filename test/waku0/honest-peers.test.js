// What deployed nodes really send, and what makes them hang up.
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { RLP } from '@ethereumjs/rlp'
import { keccak_256 } from '@noble/hashes/sha3'
import { joinList } from '../../dist/base/rlp.js'
import { toWakuMessage } from '../../dist/bridge/mapping.js'
import { bloomOf } from '../../dist/envelope/bloom.js'
import { Envelope } from '../../dist/envelope/envelope.js'
import { isTooEarly } from '../../dist/waku0/implementations.js'
import { FakeClock } from '../support/clock.js'
import { envelope, envelopeWithPow, range, TOPIC, unixNow, wakuMessage } from '../support/data.js'
import { until } from '../support/inbox.js'
import { greet, join, optionList, rlp, statusOf } from '../support/legacy-peer.js'
import { daemon, legacyNode } from '../support/nodes.js'

const NIM = 'nim-eth-p2p/0.2.0'

test('a relay that passes on envelopes with a ttl of 0 stays', async (t) => {
  const node = await legacyNode(t)
  const peer = await join(node.enode)
  for (const index of range(40))
    peer.post([Envelope.from({ expiry: unixNow(), ttl: 0, topic: 1, data: Buffer.of(index) }, 0n)])
  assert.deepEqual([await peer.sync(), node.relay.refusals.get('zero-ttl')], [true, 40])
})

test('no packet is larger than the 1 MiB that Go nodes take, and the envelope is counted', async (t) => {
  const node = await legacyNode(t, { pow: 0 })
  const peer = await join(node.enode)
  const overhead = envelope({ data: Buffer.alloc(1e6), pow: 0 }).rlp.length - 1e6
  const [over, most] = [0, 4].map((less) => envelope({ data: Buffer.alloc(2 ** 20 - overhead - less), pow: 0 }))
  for (const each of [over, most]) assert.ok(node.post(each).accepted)
  assert.deepEqual([(await peer.next(1)).length, peer.hashes()], [2 ** 20, [most.key]])
  assert.equal(node.relay.traffic.get('too-large'), 1)
  await assert.rejects(node.peer(peer.id).sendDirect([over.rlp]), /too large for the peer/)
})

test("under a peer's rate limit, confirmations and envelopes both get through", async (t) => {
  const clock = new FakeClock()
  const node = await legacyNode(t, { clock })
  const peer = await join(node.enode, { confirmations: true, limits: [0, 5, 0] })
  for (const step of range(250)) {
    if (step % 10 === 0 && step < 210) peer.post([envelope({ sent: clock.seconds })])
    if (step === 60) for (const _ of range(20)) node.post(envelope({ sent: clock.seconds }))
    if (step === 100) assert.equal(peer.envelopes.items.length, 20)
    clock.advance(33)
    await peer.sync()
  }
  assert.equal(peer.packets.items.filter(({ code }) => code === 12).length, 21)
})

test('a peer that our rate limit holds back hears from us at each ping interval', async (t) => {
  const clock = new FakeClock()
  const node = await legacyNode(t, {
    clock,
    packetLimits: { ip: 0, peer: 0, topic: 0 },
    byteLimits: { ip: 0, peer: 100, topic: 0 },
  })
  const peer = await join(node.enode)
  peer.post([envelope({ data: Buffer.alloc(7000) })])
  await until(() => node.rateLimited === 1)
  for (const _ of range(6)) {
    const before = peer.socket.bytesRead
    clock.advance(10_000)
    await until(() => peer.socket.bytesRead > before, 5000)
  }
  clock.advance(15_000)
  assert.deepEqual([await peer.sync(), await node.peer(peer.id).connection.ping()], [true, true])
})

test('the log and the status say that a relay carries envelopes below our PoW', async (t) => {
  const node = await daemon(t, { relay: false })
  await join(node.enode, { pow: 0.000002, light: true })
  assert.deepEqual(node.status().advice, [])
  await join(node.enode, { pow: 0.000002 })
  const { msg, peerPow } = await node.log.find(({ level }) => level === 'warn')
  assert.deepEqual([node.status().advice, peerPow, /--waku-v1-pow/.test(msg)], [[msg], 0.000002, true])
})

test("the log and the status say when our envelopes fill half of a Nim peer's pool", async (t) => {
  const bridge = await daemon(t, { sealPow: 0.002 })
  const nim = await join(bridge.enode, { client: NIM })
  for (const count of [1023, 1024]) {
    assert.deepEqual(bridge.status().advice, [])
    for (const _ of range(count - nim.envelopes.items.length)) bridge.v2.publish(wakuMessage()).catch(() => {})
    await nim.envelopes.count(count)
  }
  const { msg } = await bridge.log.find((line) => /Nim peer's pool.*--bridge-ttl/.test(line.msg))
  assert.deepEqual(bridge.status().advice, [msg])
})

test('a relay that was set to take envelopes over 1 MiB may pass them on', async (t) => {
  const node = await legacyNode(t, { pow: 0 })
  const peer = await join(node.enode)
  const large = envelope({ data: Buffer.alloc(2 ** 20), pow: 0 })
  for (const _ of range(3)) peer.post(Array(10).fill(large))
  assert.deepEqual([await peer.sync(), node.relay.refusals.get('too-large')], [true, 30])
})

test('an update that overtakes its Status counts once that has come', async (t) => {
  const node = await legacyNode(t)
  const peer = await greet(node.enode)
  peer.send(22, rlp(optionList('waku/1', { topics: [5] })))
  peer.send(0, statusOf('waku/1', { topics: [] }))
  const wanted = envelope({ topic: 5 })
  for (const each of [envelope(), wanted]) node.post(each)
  await peer.envelopes.count(1)
  assert.deepEqual(peer.hashes(), [wanted.key])
})

test('a peer that has not read our new PoW yet is not blamed for the old one', async (t) => {
  const clock = new FakeClock()
  const node = await legacyNode(t, { clock, limits: { pingInterval: 1000 } })
  const peer = await join(node.enode)
  const postWeak = () => range(4).map(() => peer.post(range(10).map(() => envelopeWithPow(0.002, 1))))
  peer.connection.pause()
  node.requirements.setPow(1)
  clock.advance(11_000)
  postWeak()
  await until(() => node.relay.refusals.get('low-pow') === 40, 5000)
  peer.connection.resume()
  assert.ok(await peer.sync())
  postWeak()
  assert.equal((await peer.ended).reason, 'breach of protocol')
})

test('what counts as too early for a peer whose clock is a second behind', () => {
  for (const [implementation, lead, pow, expected] of [
    ['go-ethereum', -1, 0.2, false],
    ['go-ethereum', 0, 0.2, true],
    ['go-ethereum', 0, 0.25, false],
    ['other', 9, 1, false],
    ['other', 10, 1, true],
    ['nim', 1, 0.2, false],
    ['nim', 2, 1, true],
  ])
    assert.equal(isTooEarly({ sent: 100 + lead, ttl: 10, pow }, { implementation, pow: 0.2 }, 100), expected)
})

test('an envelope that geth would hang up on for being early waits a second, and holds up no other', async (t) => {
  const clock = new FakeClock()
  const node = await legacyNode(t, { clock })
  const [early, timely] = [10, 0].map((lead) => envelope({ sent: clock.seconds + lead, pow: 0.1 }))
  const geth = await join(node.enode, { dialect: 'shh/6', client: 'Geth/v1.9.7' })
  ;(await join(node.enode)).post([early, timely])
  await geth.envelopes.count(1)
  assert.deepEqual(geth.hashes(), [timely.key])
  clock.advance(1000)
  await geth.envelopes.count(2)
})

test("an envelope that alone breaks a peer's byte limit is not sent", async (t) => {
  const node = await legacyNode(t)
  const peer = await join(node.enode, { byteLimits: [0, 2000, 0] })
  const small = envelope()
  for (const each of [envelope({ data: Buffer.alloc(2001) }), small]) node.post(each)
  await peer.envelopes.count(1)
  assert.deepEqual([peer.hashes(), node.relay.traffic.get('too-large')], [[small.key], 1])
})

test('a Nim peer is told our topics as a bloom, and gets no envelope until it has read our Status', async (t) => {
  const node = await legacyNode(t, { selective: true })
  node.requirements.want(t, [TOPIC])
  node.post(envelope())
  const [nim, other] = [await greet(node.enode, { client: NIM, paused: true }), await greet(node.enode)]
  t.after(() => nim.connection.disconnect('client quitting'))
  for (const peer of [nim, other]) peer.send(0, statusOf('waku/1'))
  await other.envelopes.count(1)
  await other.sync()
  assert.equal(node.relay.traffic.get('sent'), 1)
  nim.connection.resume()
  const options = new Map(RLP.decode(await nim.next(0)).map(([key, value]) => [key[0], value]))
  assert.deepEqual([Buffer.from(options.get(1)), options.has(5)], [bloomOf([TOPIC]), false])
  await nim.envelopes.count(1)
})

test('a v2 message is sealed anew if a Nim peer would count too little PoW for its own envelope', async (t) => {
  const bridge = await daemon(t)
  const weak = envelopeWithPow(0.05, 0.1, { sent: unixNow() - 2 })
  const nim = await join(bridge.enode, { client: NIM, pow: weak.pow })
  bridge.v2.publish(toWakuMessage(weak)).catch(() => {})
  const [arrived] = await nim.envelopes.count(1)
  assert.deepEqual([arrived.data, arrived.key === weak.key], [weak.data, false])
})

test('a packet of several MiB is confirmed by its hash', async (t) => {
  const peer = await join((await legacyNode(t, { pow: 0 })).enode, { confirmations: true })
  const packet = joinList(range(5).map((fill) => envelope({ data: Buffer.alloc(5e5, fill), pow: 0 }).rlp))
  peer.send(1, packet)
  assert.deepEqual(RLP.decode(new Uint8Array(await peer.next(11))), keccak_256(packet))
})
