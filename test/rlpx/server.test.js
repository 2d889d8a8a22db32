import assert from 'node:assert/strict'
import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { Server } from 'node:net'
import { test } from 'node:test'
import { compressSync } from 'snappy'
import { nodeIdOf } from '../../dist/address/enode.js'
import { generatePrivateKey } from '../../dist/crypto/secp256k1.js'
import { Bans } from '../../dist/rlpx/bans.js'
import { FakeClock } from '../support/clock.js'
import { bytes, envelope, hex, range, unixNow } from '../support/data.js'
import { until } from '../support/inbox.js'
import { greet, join, rlp, statusOf } from '../support/legacy-peer.js'
import { legacyNode } from '../support/nodes.js'
import { framePeer, plainSocket } from '../support/rlpx.js'

const refusals = (node, reason) => node.server.refusals.get(reason)

test("Pong's body is 0100c0 under version 5, and c0 under 4", async (t) => {
  const { enode } = await legacyNode(t)
  for (const [version, body] of [
    [5, '0100c0'],
    [4, 'c0'],
  ]) {
    const peer = await framePeer(enode, { version })
    peer.send(2, bytes(body))
    assert.equal(hex(await peer.next(3)), body)
  }
})

test('each form of Disconnect is logged with its reason', async (t) => {
  const node = await legacyNode(t)
  for (const body of ['c104', '04', '0204c104', '010004']) {
    ;(await framePeer(node.enode)).send(1, bytes(body))
    assert.equal((await node.log.take(({ msg }) => msg === 'legacy peer disconnected')).reason, 'too many peers')
  }
})

test('a version 4 peer and a version 5 peer exchange envelopes', async (t) => {
  const { enode } = await legacyNode(t)
  const peers = [await join(enode, { version: 4 }), await join(enode)]
  const sent = peers.map((peer) => {
    const own = envelope()
    peer.post([own])
    return own
  })
  for (const index of [0, 1]) assert.deepEqual((await peers[index].envelopes.take()).rlp, sent[1 - index].rlp)
})

test('a peer with no shared capability, or with another id in its Hello, is told so', async (t) => {
  const { enode } = await legacyNode(t)
  assert.equal((await (await greet(enode, { offer: ['eth/63'] })).ended).reason, 'useless peer')
  const liar = await framePeer(enode, { version: 4, claimedId: nodeIdOf(generatePrivateKey()) })
  assert.equal(hex(await liar.next(1)), 'c109')
})

test('dialling a wrong node id says so', async (t) => {
  const [node, other] = [await legacyNode(t), await legacyNode(t)]
  await assert.rejects(node.connect({ ...other.address, id: nodeIdOf(generatePrivateKey()) }), /node id may be wrong/)
})

test('two nodes that dial each other keep one connection', async (t) => {
  const [a, b] = [await legacyNode(t), await legacyNode(t)]
  a.server.addStatic(b.address)
  b.server.addStatic(a.address)
  const sent = envelope()
  a.post(sent)
  await until(() => b.relay.pool.slotOf(sent) && a.peers.length === 1 && b.peers.length === 1)
  assert.notEqual(a.peers[0].connection.inbound, b.peers[0].connection.inbound)
})

test('limit: a peer without a handshake or a Status is dropped after 10 s', async (t) => {
  const clock = new FakeClock()
  const node = await legacyNode(t, { clock })
  const [silent, mute] = [await plainSocket(node.enode), await greet(node.enode)]
  await mute.next(0)
  clock.advance(9999)
  assert.ok(await mute.sync())
  clock.advance(1)
  await silent.gone
  assert.equal((await mute.ended).reason, 'read timeout')
  await until(() => refusals(node, 'handshake-timeout') === 2)
})

test('limit: packets before Status', async (t) => {
  const node = await legacyNode(t)
  const status = (size) => rlp([[99, Buffer.alloc(size)]])
  const [small, large] = [await greet(node.enode), await greet(node.enode)]
  small.send(0, status(127 * 1024))
  large.send(0, status(128 * 1024))
  assert.ok(await small.sync())
  assert.equal((await large.ended).reason, 'breach of protocol')
  assert.equal(refusals(node, 'packet-too-large'), 1)
})

test('limit: connections in handshake', async (t) => {
  const node = await legacyNode(t, { limits: { maxHandshakes: 2 } })
  const settled = await join(node.enode)
  const waiting = [await greet(node.enode), await greet(node.enode)]
  await (await plainSocket(node.enode)).resume().gone
  assert.equal(refusals(node, 'too-many-handshakes'), 1)
  assert.ok(await settled.sync())
  waiting[0].send(0, statusOf('waku/1'))
  await waiting[0].sync()
  await join(node.enode)
})

test('limit: peers, beside which a static peer has a place', async (t) => {
  const node = await legacyNode(t, { limits: { maxPeers: 1 } })
  await join(node.enode)
  await assert.rejects(join(node.enode), /too many peers/)
  assert.equal(refusals(node, 'too-many-peers'), 1)
  node.server.addStatic((await legacyNode(t)).address)
  await until(() => node.peers.length === 2)
})

test("limit: an inbound packet, by snappy's declared length", async (t) => {
  const node = await legacyNode(t)
  const [peer, other] = [await framePeer(node.enode), await join(node.enode)]
  peer.send(16, compressSync(statusOf('waku/1')))
  peer.send(16 + 99, compressSync(Buffer.alloc(2 ** 24)))
  peer.send(2, bytes('0100c0'))
  await peer.next(3)
  peer.send(17, bytes('81808008'))
  await peer.next(1)
  assert.equal(refusals(node, 'packet-too-large'), 1)
  assert.ok(await other.sync())
})

test('limit: unfinished packets of all peers', async (t) => {
  const node = await legacyNode(t, { limits: { maxInboundPacketSize: 100_000, maxInboundBuffer: 200_000 } })
  for (const size of [95_000, 60_000, 60_000]) {
    const peer = await framePeer(node.enode, { version: 4 })
    peer.send(16, statusOf('waku/1'))
    peer.socket.write(peer.encode(17, Buffer.alloc(99_000)).subarray(0, size))
  }
  await until(() => refusals(node, 'inbound-buffer-full') === 1 && node.peers.length === 2)
})

test('limit: packets that are small on the wire count in full while they are worked through', async (t) => {
  const node = await legacyNode(t, { limits: { maxInboundPacketSize: 2 ** 20, maxInboundBuffer: 2 ** 21 } })
  const peers = await Promise.all(range(3).map(() => join(node.enode)))
  const copies = Array(55_000).fill(envelope({ data: '' }))
  for (const peer of peers) peer.post(copies)
  await Promise.all(peers.map((peer) => peer.sync()))
  assert.equal(refusals(node, 'inbound-buffer-full'), 1)
})

test('a peer that stops answering is found by ping', async (t) => {
  const clock = new FakeClock()
  const node = await legacyNode(t, { clock })
  const [dead, alive] = [await framePeer(node.enode, { version: 4 }), await join(node.enode)]
  dead.send(16, statusOf('waku/1'))
  await until(() => node.peers.length === 2)
  for (const _ of range(3)) {
    clock.advance(10_000)
    await alive.sync()
  }
  assert.equal(hex(await dead.next(1)), 'c10b')
  assert.deepEqual(
    node.peers.map(({ id }) => id),
    [alive.id],
  )
})

test('a peer that keeps sending invalid data is banned by its node id, for a while', async (t) => {
  const [clock, key] = [new FakeClock(), generatePrivateKey()]
  const node = await legacyNode(t, { clock })
  for (const _ of range(3)) {
    const peer = await join(node.enode, { key })
    peer.send(1, bytes('c3010203'))
    assert.equal((await peer.ended).reason, 'breach of protocol')
  }
  await assert.rejects(join(node.enode, { key }), /useless peer/)
  await join(node.enode)
  clock.advance(600_000)
  await join(node.enode, { key })
})

test('low PoW leads to a ban, and a wrong clock never does', async (t) => {
  const node = await legacyNode(t, { pow: 1 })
  const [cheap, skewed] = [await join(node.enode), await join(node.enode)]
  for (const round of range(8)) {
    cheap.post(range(10).map(() => envelope({ pow: 0, ttl: 10_000 })))
    skewed.post(range(10).map(() => envelope({ pow: 1, ttl: 1, sent: unixNow() + (round % 2 ? 100 : -100) })))
  }
  assert.equal((await cheap.ended).reason, 'breach of protocol')
  assert.ok(await skewed.sync())
  assert.equal(refusals(node, 'banned'), 1)
})

test('failed handshakes never ban loopback', async (t) => {
  const node = await legacyNode(t)
  for (const _ of range(25)) await (await plainSocket(node.enode)).end(Buffer.alloc(400, 0xff)).resume().gone
  assert.equal(refusals(node, 'handshake-failed'), 25)
  await join(node.enode)
})

test('any other address gets a quarter of the handshakes, and is banned after 20 that fail', async (t) => {
  // The sockets are on loopback all the same.
  const disguise = (socket) => Object.defineProperty(socket, 'remoteAddress', { value: '203.0.113.5' })
  const { emit } = Server.prototype
  t.mock.method(Server.prototype, 'emit', function (event, socket) {
    return emit.call(this, event, event === 'connection' ? disguise(socket) : socket)
  })
  const node = await legacyNode(t, { limits: { maxHandshakes: 4 } })
  const waiting = await greet(node.enode)
  await (await plainSocket(node.enode)).resume().gone
  assert.equal(refusals(node, 'too-many-handshakes'), 1)
  waiting.send(0, statusOf('waku/1'))
  await waiting.sync()
  for (const _ of range(21)) await (await plainSocket(node.enode)).end(Buffer.alloc(400, 0xff)).resume().gone
  assert.deepEqual([refusals(node, 'handshake-failed'), refusals(node, 'banned')], [20, 1])
})

test('offences add up only within the ban time', () => {
  const clock = new FakeClock()
  const bans = new Bans(clock, 3, 1000)
  assert.deepEqual([bans.offend('a', 2), bans.offend('b', 2), bans.offend('b', 1)], [false, false, true])
  clock.advance(1000)
  assert.deepEqual([bans.offend('a', 2), bans.has('b')], [false, false])
})

test('garbage after the handshake costs only its sender', async (t) => {
  const node = await legacyNode(t)
  const [bad, good] = [await join(node.enode), await join(node.enode)]
  bad.socket.write(randomBytes(500))
  await once(bad.socket, 'close')
  assert.equal(refusals(node, 'malformed'), 1)
  assert.ok(await good.sync())
})
