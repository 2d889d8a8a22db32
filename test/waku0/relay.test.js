import assert from 'node:assert/strict'
import { randomBytes } from 'node:crypto'
import { test } from 'node:test'
import fc from 'fast-check'
import { Envelope } from '../../dist/envelope/envelope.js'
import { ANCHOR, ENVELOPE_OVERHEAD, Pool } from '../../dist/waku0/pool.js'
import { FakeClock } from '../support/clock.js'
import { envelope, envelopeWithPow, range, SEEDED } from '../support/data.js'
import { until } from '../support/inbox.js'
import { DIALECTS, join } from '../support/legacy-peer.js'
import { legacyNode } from '../support/nodes.js'

const keysOf = (envelopes) => envelopes.map(({ key }) => key)
const bulky = (count, size) => range(count).map(() => envelope({ data: randomBytes(size), pow: 0 }))

test('an envelope from any dialect goes at once to every other peer, and only once', async (t) => {
  // No timer of this clock ever fires.
  const node = await legacyNode(t, { clock: new FakeClock() })
  const peers = await Promise.all(DIALECTS.map((dialect) => join(node.enode, { dialect })))
  const sent = peers.map(() => envelope())
  for (const [index, peer] of peers.entries()) {
    peer.post([sent[index]])
    await peer.sync()
  }
  for (const peer of peers) peer.post(sent)
  for (const [index, peer] of peers.entries()) {
    await peer.sync()
    assert.deepEqual(peer.hashes(), keysOf(sent.toSpliced(index, 1)))
  }
})

test('sent 10 s ahead is accepted, 11 s ahead and expired are not, and the peer stays', async (t) => {
  const clock = new FakeClock()
  const node = await legacyNode(t, { clock })
  const [source, sink] = [await join(node.enode), await join(node.enode)]
  const sent = [10, 11, -65].map((lead) => envelope({ sent: clock.seconds + lead, ttlMargin: 12 }))
  for (const each of sent) source.post([each])
  assert.ok(await source.sync())
  clock.advance(1000)
  await sink.sync()
  assert.deepEqual(sink.hashes(), [sent[0].key])
  assert.deepEqual([node.relay.refusals.get('from-future'), node.relay.refusals.get('expired')], [1, 1])
  assert.deepEqual(
    node.log.items.filter(({ level }) => level === 'warn').map(({ skewSeconds }) => skewSeconds),
    [11],
  )
})

test('an early envelope pays for its lead, and a ttl of 0 is refused', async (t) => {
  const clock = new FakeClock()
  const node = await legacyNode(t, { clock, pow: 1 })
  const early = envelopeWithPow(1, 2, { ttl: 5, sent: clock.seconds + 10 })
  assert.deepEqual(node.post(early), { accepted: false, reason: 'low-pow' })
  assert.equal(
    node.post(Envelope.from({ expiry: clock.seconds, ttl: 0, topic: 1, data: early.data }, 0n)).reason,
    'zero-ttl',
  )
  clock.advance(10_000)
  assert.ok(node.post(early).accepted)
})

test('limit: a new peer gets a pool of 300 times 10 KiB in packets of at most 1 MiB', async (t) => {
  const node = await legacyNode(t, { pow: 0 })
  const sent = bulky(300, 10 * 1024)
  for (const each of sent) node.post(each)
  // A packet rate makes the node fill each packet.
  for (const limits of [undefined, [1000, 0, 0]]) {
    const peer = await join(node.enode, { limits })
    assert.deepEqual(keysOf(await peer.envelopes.count(300)), keysOf(sent))
    assert.ok(peer.packets.items.every(({ rlp }) => rlp.length <= 2 ** 20))
  }
})

test('limit: an envelope, and one above the outbound packet goes alone', async (t) => {
  const node = await legacyNode(t, { pow: 0, limits: { maxOutboundPacketSize: 2000 } })
  const [source, sink] = [await join(node.enode), await join(node.enode)]
  const sent = [...bulky(1, 2 ** 20), ...bulky(1, 2 ** 20 - 100), ...bulky(3, 900)]
  source.post(sent)
  assert.deepEqual(keysOf(await sink.envelopes.count(4)), keysOf(sent.slice(1)))
  assert.deepEqual([sink.packets.items.length, node.relay.refusals.get('too-large')], [3, 1])
})

test('after their expiry, 100 envelopes are never sent, and the pool is empty', async (t) => {
  const clock = new FakeClock()
  const node = await legacyNode(t, { clock })
  for (const _ of range(100)) node.post(envelope({ sent: clock.seconds, ttl: 5 }))
  const { pool } = node.relay
  // The time passes before the pool's timer has run.
  clock.time += 6000
  assert.deepEqual([(await join(node.enode)).hashes(), pool.size], [[], 100])
  clock.advance(0)
  assert.deepEqual([pool.size, pool.memory], [0, 0])
})

test('limit: a full pool drops the lowest PoW, and does not confirm what it refuses', async (t) => {
  const node = await legacyNode(t, { limits: { maxPoolSize: 2 * (60 + ENVELOPE_OVERHEAD) } })
  const peer = await join(node.enode, { confirmations: true })
  const [weak, middle, strong] = [envelopeWithPow(0.002, 0.1), envelopeWithPow(0.1, 1), envelope({ pow: 1 })]
  peer.post([middle, weak, strong])
  peer.post([weak])
  await peer.sync()
  assert.deepEqual((await join(node.enode)).hashes(), [middle.key, strong.key])
  assert.deepEqual(
    peer.packets.items.map(({ code }) => code),
    [12, 11, 12],
  )
})

test('the pool agrees with a plain list under any adds and expiries', () => {
  const step = fc.record({ expiry: fc.integer({ min: 1, max: 30 }), rank: fc.nat(50), expire: fc.nat(5) })
  fc.assert(
    fc.property(fc.array(step, { maxLength: 80, size: 'max' }), (steps) => {
      const pool = new Pool(10 * (12 + ENVELOPE_OVERHEAD), () => {})
      let list = []
      for (const [topic, { expiry, rank, expire }] of steps.entries()) {
        const [added, pow] = [Envelope.from({ expiry, ttl: 1, topic, data: Buffer.alloc(2) }, 1n), rank + topic / 100]
        pool.add(added, pow)
        list.push({ key: added.key, expiry, pow })
        const least = Math.min(...list.map((entry) => entry.pow))
        if (list.length > 10) list = list.filter((entry) => entry.pow > least)
        if (expire > 0) continue
        pool.expire(expiry)
        list = list.filter((entry) => entry.expiry >= expiry)
      }
      const keys = []
      for (let slot = pool.next(ANCHOR); slot !== ANCHOR; slot = pool.next(slot))
        keys.push(new Envelope(pool.rlp(slot)).key)
      assert.deepEqual([keys, pool.memory], [keysOf(list), list.length * (12 + ENVELOPE_OVERHEAD)])
    }),
    SEEDED,
  )
})

test('the far end of a chain of three receives', async (t) => {
  const [first, middle, last] = [await legacyNode(t), await legacyNode(t), await legacyNode(t)]
  await first.connect(middle.address)
  await last.connect(middle.address)
  const sent = envelope()
  first.post(sent)
  assert.ok(await until(() => last.relay.pool.slotOf(sent)))
})

test('a peer that does not read delays nobody, has little queued, and later gets everything', async (t) => {
  const node = await legacyNode(t, { pow: 0 })
  const [stalled, reader] = [await join(node.enode), await join(node.enode)]
  stalled.connection.pause()
  for (const each of bulky(400, 100_000)) node.post(each)
  await reader.envelopes.count(400)
  const { sent } = node.accounting.epochs.map(({ peers }) => peers.get(stalled.id)).findLast(Boolean)
  // What the kernel's socket buffers take.
  assert.ok(sent < 200, `${sent} envelopes were handed to the socket`)
  stalled.connection.resume()
  await stalled.envelopes.count(400)
})

test('envelopes are counted for each peer by epoch, and refused ones are not', async (t) => {
  const clock = new FakeClock(1_700_000_040_000)
  const node = await legacyNode(t, { clock })
  const [source, sink] = [await join(node.enode), await join(node.enode)]
  for (const count of [2, 3]) {
    source.post([...range(count).map(() => envelope({ sent: clock.seconds })), envelope({ sent: 5 })])
    await source.sync()
    for (const _ of range(6)) {
      clock.advance(10_000)
      await Promise.all([source.sync(), sink.sync()])
    }
  }
  const epoch = (start, count) => ({
    start,
    peers: new Map([
      [source.id, { sent: 0, received: count }],
      [sink.id, { sent: count, received: 0 }],
    ]),
  })
  assert.deepEqual(node.accounting.epochs, [epoch(1_700_000_040, 2), epoch(1_700_000_100, 3)])
})
