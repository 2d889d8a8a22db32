// What deployed nodes really send, and what makes them hang up.
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { Envelope } from '../../dist/envelope/envelope.js'
import { FakeClock } from '../support/clock.js'
import { envelope, range, unixNow, wakuMessage } from '../support/data.js'
import { until } from '../support/inbox.js'
import { join } from '../support/legacy-peer.js'
import { daemon, legacyNode } from '../support/nodes.js'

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
  const nim = await join(bridge.enode, { client: 'nim-eth-p2p/0.2.0' })
  for (const count of [1023, 1024]) {
    assert.deepEqual(bridge.status().advice, [])
    for (const _ of range(count - nim.envelopes.items.length)) bridge.v2.publish(wakuMessage()).catch(() => {})
    await nim.envelopes.count(count)
  }
  const { msg } = await bridge.log.find((line) => /Nim peer's pool.*--bridge-ttl/.test(line.msg))
  assert.deepEqual(bridge.status().advice, [msg])
})
