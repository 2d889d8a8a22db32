import assert from 'node:assert/strict'
import { test } from 'node:test'
import { RLP } from '@ethereumjs/rlp'
import { keccak_256 } from '@noble/hashes/sha3'
import { joinList } from '../../dist/base/rlp.js'
import { bloomOf, goBloomOf } from '../../dist/envelope/bloom.js'
import { FakeClock } from '../support/clock.js'
import { bytes, envelope, envelopeWithPow, hex, range, unixNow } from '../support/data.js'
import { Inbox } from '../support/inbox.js'
import { DIALECTS, greet, join, optionList, powBits, rlp, statusOf } from '../support/legacy-peer.js'
import { legacyNode } from '../support/nodes.js'

const [A, B] = [0x10203000, 0x40506000]

/** The topics that reach `peer` of one new envelope on each of A and B. */
async function reaching(node, peer) {
  await peer.sync()
  const sent = [A, B].map((topic) => envelope({ topic }))
  for (const each of sent) node.post(each)
  await peer.sync()
  return sent.filter(({ key }) => peer.hashes().includes(key)).map(({ topic }) => topic)
}

for (const dialect of DIALECTS) {
  const update = (options) =>
    dialect === 'shh/6'
      ? [options.bloom ? 3 : 2, rlp(options.bloom ?? powBits(options.pow))]
      : [22, rlp(optionList(dialect, options))]

  test(`${dialect}: our Status comes first, and nothing else before the peer's`, async (t) => {
    const node = await legacyNode(t)
    node.post(envelope())
    const peer = await greet(node.enode, { dialect })
    await peer.sync()
    const ours = { pow: 0.002, bloom: Buffer.alloc(64, 0xff), light: false, confirmations: true, limits: [0, 0, 0] }
    const status = statusOf(dialect, { ...ours, byteLimits: dialect === 'waku/1' ? [0, 0, 0] : undefined })
    assert.deepEqual(peer.packets.items, [{ on: dialect, code: 0, rlp: status }])
    peer.send(0, statusOf(dialect))
    await peer.envelopes.count(1)
  })

  test(`${dialect}: a packet before Status is ignored, and ends the connection`, async (t) => {
    const node = await legacyNode(t)
    const peer = await greet(node.enode, { dialect })
    peer.post([envelope()])
    assert.equal((await peer.ended).reason, 'breach of protocol')
    assert.equal(node.relay.pool.size, 0)
  })

  test(`${dialect}: an invalid Status ends the connection`, async (t) => {
    await assert.rejects(join((await legacyNode(t)).enode, { dialect, bloom: Buffer.alloc(5) }), /breach of protocol/)
  })

  test(`${dialect}: a repeated Status and unknown codes are ignored`, async (t) => {
    const node = await legacyNode(t)
    const peer = await join(node.enode, { dialect })
    peer.send(0, statusOf(dialect, { pow: 1000 }))
    for (const code of [4, 34, 124]) peer.send(code, bytes('ffff'))
    assert.deepEqual(await reaching(node, peer), [A, B])
  })

  test(`${dialect}: a peer gets nothing below its PoW, and the rest when it lowers it`, async (t) => {
    const node = await legacyNode(t)
    const peer = await join(node.enode, { dialect })
    const [weak, strong] = [envelopeWithPow(0.002, 0.5), envelope({ pow: 0.5 })]
    peer.send(...update({ pow: 0.5 }))
    await peer.sync()
    for (const each of [weak, strong]) node.post(each)
    await peer.sync()
    assert.deepEqual(peer.hashes(), [strong.key])
    peer.send(...update({ pow: 0 }))
    await peer.sync()
    assert.deepEqual(peer.hashes(), [strong.key, weak.key])
  })

  test(`${dialect}: a peer gets what its bloom matches, and nothing for a bloom of zeros`, async (t) => {
    const node = await legacyNode(t)
    const peer = await join(node.enode, { dialect, bloom: bloomOf([A]) })
    assert.deepEqual(await reaching(node, peer), [A])
    peer.send(...update({ bloom: Buffer.alloc(64) }))
    assert.deepEqual(await reaching(node, peer), [])
    peer.send(...update({ bloom: goBloomOf(0x01020300) }))
    node.post(envelope({ topic: 0x01020300 }))
    await peer.envelopes.find(({ topic }) => topic === 0x01020300)
  })

  test(`${dialect}: our update holds only what changed, and the old PoW holds for 10 s more`, async (t) => {
    const clock = new FakeClock()
    const node = await legacyNode(t, { clock })
    const peer = await join(node.enode, { dialect })
    node.requirements.setPow(0.5)
    const [code, body] = update({ pow: 0.5 })
    assert.deepEqual(await peer.next(code), body)
    for (const wait of [10_000, 1]) {
      clock.advance(wait)
      peer.post([envelopeWithPow(0.002, 0.5, { sent: clock.seconds })])
      await peer.sync()
    }
    assert.deepEqual([node.relay.pool.size, node.relay.refusals.get('low-pow')], [1, 1])
  })

  test(`${dialect}: a peer that asks gets Message Response, then Batch Ack`, async (t) => {
    const node = await legacyNode(t)
    const [asking, other] = [
      await join(node.enode, { dialect, confirmations: true }),
      await join(node.enode, { dialect }),
    ]
    const sent = [envelope(), envelope({ sent: unixNow() + 100 }), envelope({ sent: unixNow() - 1000 })]
    const packet = joinList(sent.map((each) => each.rlp))
    for (const peer of [asking, other]) {
      peer.send(1, packet)
      await peer.sync()
    }
    const [response, ack] = asking.packets.items
    const [version, [batch, errors]] = RLP.decode(response.rlp)
    assert.deepEqual([response.code, hex(version), hex(batch)], [12, '01', hex(keccak_256(packet))])
    assert.deepEqual(
      errors.map(([hash, code]) => [hex(hash), hex(code)]),
      sent.slice(1).map(({ hash }) => [hex(hash), '01']),
    )
    assert.deepEqual([ack.code, ack.rlp], [11, rlp(batch)])
    assert.ok(other.packets.items.every(({ code }) => code === 1))
  })

  test(`${dialect}: a peer's confirmations are understood`, async (t) => {
    const [node, progress] = [await legacyNode(t), new Inbox()]
    node.on('progress', (key, step, detail) => progress.push([key, step, detail]))
    const peer = await join(node.enode, { dialect, confirmations: true })
    const [good, bad] = [envelope(), envelope()]
    node.post(good)
    peer.send(11, rlp(keccak_256(await peer.next(1))))
    node.post(bad)
    peer.send(12, rlp([1, [keccak_256(await peer.next(1)), [[bad.hash, 37, 'too old']]]]))
    await peer.sync()
    assert.deepEqual(
      progress.items.filter(([, step]) => step === 'confirmed' || step === 'rejected'),
      [
        [good.key, 'confirmed', undefined],
        [bad.key, 'rejected', 'too old'],
      ],
    )
  })

  if (dialect === 'shh/6') continue

  test(`${dialect}: topic interest wins over a bloom beside it, and each discards the other`, async (t) => {
    const node = await legacyNode(t)
    const peer = await join(node.enode, { dialect, bloom: bloomOf([B]), topics: [A] })
    assert.deepEqual(await reaching(node, peer), [A])
    for (const [options, expected] of [
      [{ bloom: bloomOf([B]) }, [B]],
      [{ topics: [A] }, [A]],
      [{ topics: [B], bloom: bloomOf([A]) }, [B]],
      [{ topics: [] }, []],
    ]) {
      peer.send(...update(options))
      assert.deepEqual(await reaching(node, peer), expected)
    }
  })

  test(`${dialect}: an empty update, an unknown key and an omitted option change nothing`, async (t) => {
    const node = await legacyNode(t)
    const peer = await join(node.enode, { dialect, topics: [A] })
    for (const options of [[], [[99, 1]], optionList(dialect, { pow: 0.001 })]) peer.send(22, rlp(options))
    assert.deepEqual(await reaching(node, peer), [A])
  })
}

test('of eth/63, shh/6, waku/0 and waku/1, Whisper is at 16 and waku/1 at 144', async (t) => {
  const node = await legacyNode(t)
  const offer = ['eth/63', 'shh/6', 'waku/0', 'waku/1']
  const peer = await join(node.enode, { offer, offsets: { 'shh/6': 16, 'waku/1': 144 } })
  assert.equal(hex(RLP.decode(peer.status)[0]), '06')
  assert.equal(RLP.decode(await peer.next(0, 'waku/1')).length, 6)
  assert.deepEqual(await reaching(node, peer), [A, B])
  assert.equal(peer.envelopes.items.length, 2)
  await node.peers[0].sendDirect([envelope().rlp])
  await peer.next(271 - 144, 'waku/1')
})

test('a higher version that we lack is passed over for the shared one', async (t) => {
  const node = await legacyNode(t)
  await join(node.enode, { offer: ['waku/0', 'waku/7'], dialect: 'waku/0' })
  assert.equal(node.peers[0].session.dialect.id, 'waku/0')
})

test('with confirmations off, none is sent', async (t) => {
  const peer = await join((await legacyNode(t, { confirmations: false })).enode, { confirmations: true })
  peer.post([envelope()])
  await peer.sync()
  assert.deepEqual(peer.packets.items, [])
})

test('limit: topic interest, and RLP nesting', async (t) => {
  const { enode } = await legacyNode(t)
  await join(enode, { topics: range(10_000) })
  await assert.rejects(join(enode, { topics: range(10_001) }), /breach of protocol/)
  const peer = await join(enode)
  const nested = (depth) => rlp([[99, range(depth - 3).reduce((inner) => [inner], [])]])
  peer.send(22, nested(16))
  assert.ok(await peer.sync())
  peer.send(22, nested(17))
  assert.equal((await peer.ended).reason, 'breach of protocol')
})

test('a light node forwards nothing, and sends its own envelopes', async (t) => {
  const node = await legacyNode(t, { light: true })
  node.requirements.want(t, [A])
  const [source, sink] = [await join(node.enode), await join(node.enode)]
  source.post([envelope({ topic: A })])
  await source.sync()
  assert.deepEqual(await reaching(node, sink), [A, B])
  assert.deepEqual([node.relay.pool.size, sink.envelopes.items.length], [3, 2])
})

test('a light node leaves another light node, also when it becomes one later', async (t) => {
  const node = await legacyNode(t)
  const peer = await join(node.enode, { light: true })
  node.requirements.setLight(true)
  assert.equal((await peer.ended).reason, 'useless peer')
  await assert.rejects(join(node.enode, { light: true }), /useless peer/)
})

test('a light node that deletes filter A announces B alone, and an A within 10 s costs nothing', async (t) => {
  const clock = new FakeClock()
  const node = await legacyNode(t, { light: true, clock })
  const [onA, onB] = [{}, {}]
  node.requirements.want(onA, [A])
  node.requirements.want(onB, [B])
  const [waku, whisper] = [await join(node.enode), await join(node.enode, { dialect: 'shh/6' })]
  node.requirements.want(onA, undefined)
  assert.deepEqual(await waku.next(22), rlp(optionList('waku/1', { topics: [B] })))
  assert.deepEqual(await whisper.next(3), rlp(bloomOf([B])))
  for (const wait of [10_000, 1]) {
    clock.advance(wait)
    waku.post([envelope({ topic: A })])
    await waku.sync()
    assert.equal(node.relay.refusals.get('unwanted-topic'), wait === 1 ? 1 : 0)
  }
})
