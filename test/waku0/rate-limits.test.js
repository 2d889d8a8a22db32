import assert from 'node:assert/strict'
import { randomBytes } from 'node:crypto'
import { test } from 'node:test'
import { RLP } from '@ethereumjs/rlp'
import { nodeIdOf } from '../../dist/address/enode.js'
import { generatePrivateKey } from '../../dist/crypto/secp256k1.js'
import { FakeClock } from '../support/clock.js'
import { envelope, hex, range } from '../support/data.js'
import { until } from '../support/inbox.js'
import { join, optionList, rlp } from '../support/legacy-peer.js'
import { legacyNode } from '../support/nodes.js'

const NONE = { ip: 0, peer: 0, topic: 0 }

function flood(peer, topic) {
  for (const _ of range(20)) peer.post([envelope({ topic, data: randomBytes(80) })])
}

for (const scope of ['ip', 'peer', 'topic']) {
  for (const [kind, rate] of [
    ['packetLimits', 5],
    ['byteLimits', 500],
  ]) {
    test(`${kind} by ${scope} hold a peer back, and lose nothing`, async (t) => {
      const clock = new FakeClock()
      const node = await legacyNode(t, { clock, [kind]: { ...NONE, [scope]: rate } })
      const [peer, other] = [await join(node.enode), await join(node.enode, { localAddress: '127.0.0.2' })]
      flood(peer)
      await until(() => node.rateLimited > 0)
      assert.ok(await other.sync())
      assert.ok(node.relay.pool.size <= 6)
      const start = clock.now()
      while (node.relay.pool.size < 20) await clock.run(10)
      assert.ok(clock.now() - start >= 2500)
    })
  }
}

test('an allowed address or node id has no limit', async (t) => {
  const key = generatePrivateKey()
  const options = { packetLimits: { ip: 1, peer: 1, topic: 1 }, rateLimitExempt: ['127.0.0.2', nodeIdOf(key)] }
  const node = await legacyNode(t, { clock: new FakeClock(), ...options })
  for (const peer of [await join(node.enode, { key }), await join(node.enode, { localAddress: '127.0.0.2' })]) {
    flood(peer)
    await peer.sync()
  }
  assert.deepEqual([node.relay.pool.size, node.rateLimited], [40, 0])
})

test('our limits are announced, and byte limits only on waku/1', async (t) => {
  const options = { packetLimits: { ip: 101, peer: 102, topic: 103 }, byteLimits: { ip: 9001, peer: 9002, topic: 0 } }
  const { enode } = await legacyNode(t, options)
  const [packets, sizes] = [hex(rlp([101, 102, 103])), hex(rlp([9001, 9002, 0]))]
  const end = async (dialect) => hex((await join(enode, { dialect })).status)
  assert.ok((await end('shh/6')).endsWith(packets))
  assert.ok((await end('waku/0')).endsWith(`34${packets}`))
  assert.ok((await end('waku/1')).endsWith(`04${packets}c906${sizes}`))
})

for (const [name, dialect, announce, weigh, limit] of [
  ['packets, from an update', 'waku/0', [22, optionList('waku/0', { limits: [0, 4, 0] })], () => 1, 4],
  ["packets, from Whisper's update", 'shh/6', [20, [4, 0, 0]], () => 1, 4],
  ['bytes', 'waku/1', [22, optionList('waku/1', { byteLimits: [2000, 0, 0] })], (body) => body.length, 2000],
]) {
  test(`no second holds more than a peer's limit in ${name}`, async (t) => {
    const clock = new FakeClock()
    const node = await legacyNode(t, { clock })
    const arrivals = []
    const onMessages = (body) => arrivals.push({ at: clock.now(), weight: weigh(body), count: RLP.decode(body).length })
    const peer = await join(node.enode, { dialect, onMessages })
    peer.send(announce[0], rlp(announce[1]))
    await peer.sync()
    for (const step of range(200)) {
      if (step < 100) node.post(envelope({ sent: clock.seconds }))
      clock.advance(25)
      await peer.sync()
    }
    const sum = (list, field) => list.reduce((total, entry) => total + entry[field], 0)
    assert.equal(sum(arrivals, 'count'), 100)
    for (const { at } of arrivals) {
      const second = arrivals.filter((other) => other.at >= at && other.at < at + 1000)
      assert.ok(sum(second, 'weight') <= limit)
    }
  })
}
