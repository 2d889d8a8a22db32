import assert from 'node:assert/strict'
import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { test } from 'node:test'
import { setFlagsFromString } from 'node:v8'
import { runInNewContext } from 'node:vm'
import { RLP } from '@ethereumjs/rlp'
import { systemClock } from '../../dist/base/clock.js'
import { deferred } from '../../dist/base/deferred.js'
import { silentLogger } from '../../dist/base/log.js'
import { bloomOf, fullBloom } from '../../dist/envelope/bloom.js'
import { Envelope, envelopesIn } from '../../dist/envelope/envelope.js'
import { encryptPayload } from '../../dist/envelope/payload.js'
import { Archivist } from '../../dist/mail/archivist.js'
import { openArchive } from '../../dist/mail/open.js'
import { decodeCompletion, decodeRequestPacket, decodeRequestPayload } from '../../dist/mail/requests.js'
import { Mailserver } from '../../dist/mail/server.js'
import { FakeClock } from '../support/clock.js'
import {
  assertSurvivesDamage,
  bytes,
  envelope,
  fixture,
  hex,
  range,
  TOPIC,
  unixNow,
  wakuMessage,
} from '../support/data.js'
import { until } from '../support/inbox.js'
import { DIALECTS, join, rlp, topicBytes } from '../support/legacy-peer.js'
import { daemon, legacyNode } from '../support/nodes.js'
import { cli, tempFolder } from '../support/process.js'
import { v2Peer } from '../support/v2-peer.js'

const symKey = bytes(fixture('envelopes.json').passwords[0].symKey)
const [ID, NONE] = [Buffer.alloc(32, 7), Buffer.alloc(0)]
const plain = (lower, upper, limit = 0) => rlp([ID, lower, upper, limit, NONE, fullBloom(), []])
const sealed = (payload, key = { symKey }) =>
  Envelope.from({ expiry: 0, ttl: 0, topic: 0, data: encryptPayload(payload, key) }, 0n)

async function mailserver(t, envelopes, options) {
  const [node, archive] = [await legacyNode(t), await openArchive(tempFolder())]
  t.after(() => archive.close())
  await archive.put(envelopes)
  new Mailserver(node, {
    archive,
    keys: [{ symKey }],
    requestsPerSecond: 0,
    clock: systemClock,
    log: silentLogger,
    ...options,
  })
  return Object.assign(node, { archive })
}

async function ask(peer, request) {
  peer.send(126, request)
  const complete = await peer.next(125)
  const bodies = peer.packets.items.splice(0).map((packet) => packet.rlp)
  const found = bodies.flatMap((body) => (peer.dialect === 'shh/6' ? [new Envelope(body)] : [...envelopesIn(body)]))
  return { complete, bodies, found: found.map((each) => hex(each.rlp)) }
}

const client = async (enode, dialect = 'waku/1') =>
  Object.assign(await join(enode, { dialect, bloom: Buffer.alloc(64) }), { dialect })

for (const dialect of ['waku/0', 'waku/1']) {
  test(`${dialect}: the recorded requests get the recorded envelopes and Request Complete`, async (t) => {
    const packets = fixture('packets.json').filter(({ cap, code }) => cap === dialect && code >= 125)
    const envelopesOf = (list) =>
      list.filter(({ code }) => code === 127).flatMap((packet) => [...envelopesIn(bytes(packet.rlp))])
    const starts = [...packets.keys()].filter((index) => packets[index].code === 126)
    const peer = await client((await mailserver(t, envelopesOf(packets))).enode, dialect)
    for (const start of starts) {
      const end = packets.findIndex(({ code }, index) => code === 125 && index > start)
      const { found, complete } = await ask(peer, bytes(packets[start].rlp))
      // To the last request, which names one topic, status-go also sent an envelope on another.
      const expected = envelopesOf(packets.slice(start, end)).filter(({ topic }) => topic === TOPIC)
      const recorded = bytes(packets[end].rlp)
      if (start === starts.at(-1)) expected.at(-1).hash.copy(recorded, recorded.length - 32)
      assert.deepEqual([found, complete], [expected.map((each) => hex(each.rlp)), recorded])
    }
    assert.equal(starts.length, 3)
    assert.match(decodeCompletion(bytes(packets.find(({ what }) => /refused/.test(what)).rlp)).error, /./)
    for (const { code, rlp: digits } of packets.filter((packet) => packet.code !== 127))
      assertSurvivesDamage(
        [bytes(digits)],
        code === 125 ? decodeCompletion : (data) => decodeRequestPacket(data).read((content) => content),
      )
  })
}

const [bloom, topics] = [bloomOf([TOPIC]), [topicBytes(TOPIC)]]
const FORMS = {
  'status-go': (cursor) => rlp([100, 0, fullBloom(), topics, 2, cursor, 1]),
  'status-go before 2020': (cursor) => rlp([100, 0, bloom, 2, cursor, 1]),
  '8/WAKU-MAIL': (cursor) => rlp([100, 0, fullBloom(), 2, cursor, topics]),
  '8/WAKU-MAIL without its options': (cursor) => rlp([100, 0, bloom, 2, ...(cursor.length > 0 ? [cursor] : [])]),
  'go-ethereum': () => Buffer.concat([bytes('0000006400000000'), bloom]),
}

for (const dialect of DIALECTS) {
  test(`${dialect}: each sealed form gets only its topic, on every page, and its own Request Complete`, async (t) => {
    const stored = range(8).map((index) => envelope({ sent: 99 + index, topic: index % 2 ? TOPIC : 1 }))
    const peer = await client((await mailserver(t, stored)).enode, dialect)
    for (const [form, payloadOf] of Object.entries(FORMS)) {
      const all = []
      let cursor = NONE
      do {
        const request = sealed(payloadOf(cursor))
        const { found, complete } = await ask(peer, request.rlp)
        const parts = RLP.decode(complete)
        const whole = Buffer.concat([parts].flat())
        assert.deepEqual([Array.isArray(parts), whole.subarray(0, 32)], [form.startsWith('8/'), request.hash], form)
        all.push(found.length)
        assert.deepEqual(whole.subarray(32, 64), new Envelope(bytes(found.at(-1))).hash)
        assert.ok(found.every((digits) => new Envelope(bytes(digits)).topic === TOPIC))
        cursor = whole.subarray(64)
      } while (cursor.length > 0)
      assert.deepEqual(all, form === 'go-ethereum' ? [4] : [2, 2], form)
    }
  })
}

test('a damaged request payload is refused as malformed', () => {
  assertSurvivesDamage(
    Object.values(FORMS).map((payloadOf) => payloadOf(Buffer.alloc(36))),
    decodeRequestPayload,
  )
})

test('a reversed range, a wrong password and a failing store each get an error with the request id', async (t) => {
  const node = await mailserver(t, [])
  const peer = await client(node.enode)
  const errorOf = async (request) => Buffer.from(RLP.decode((await ask(peer, request)).complete)).toString('latin1')
  const start = (id) => `ERROR=${id.toString('latin1')}`
  const wrong = sealed(FORMS['status-go'](NONE), { symKey: randomBytes(32) })
  assert.ok((await errorOf(plain(200, 100))).startsWith(`${start(ID)}request is invalid`))
  assert.ok((await errorOf(wrong.rlp)).startsWith(`${start(wrong.hash)}request is invalid: expected it encrypted`))
  await node.archive.close()
  assert.equal(await errorOf(plain(100, 200)), `${start(ID)}the archive failed`)
})

test('a silent server is a time-out at the client, which may also give up sooner', async (t) => {
  const [silent, asking] = [await legacyNode(t), await daemon(t, { relay: false })]
  await assert.rejects(
    asking.legacy.requestHistory(silent.enode, { symKey, timeout: 0.1 }),
    /request 0x[\da-f]{64} timed out/,
  )
  const stop = new AbortController()
  const onSent = () => stop.abort(new Error('enough'))
  await assert.rejects(asking.legacy.requestHistory(silent.enode, { symKey, signal: stop.signal, onSent }), /enough/)
})

test('a large page is read only as fast as the peer takes it, in packets of at most 1 MiB', async (t) => {
  const node = await mailserver(
    t,
    range(300).map(() => envelope({ sent: 100, data: randomBytes(100_000), pow: 0 })),
  )
  const [stalled, reader, read] = [
    await client(node.enode),
    await client(node.enode),
    t.mock.method(node.archive, 'read'),
  ]
  t.after(() => stalled.connection.resume())
  stalled.connection.pause()
  stalled.send(126, plain(100, 100))
  const { found, bodies } = await ask(reader, plain(100, 100))
  assert.ok(found.length === 300 && bodies.every(({ length }) => length <= 2 ** 20))
  assert.ok(read.mock.calls.flatMap((call) => call.arguments[0]).length < 500)
})

test('peers that ask and hang up leave no more than two searches running', async (t) => {
  const [node, slow] = [await mailserver(t, []), deferred()]
  const find = t.mock.method(node.archive, 'find', () => slow.promise)
  for (const _ of range(5)) {
    const peer = await client(node.enode)
    peer.send(126, plain(1, 2))
    await peer.sync()
    peer.close()
  }
  await until(() => node.peers.length === 0)
  slow.resolve({ entries: [] })
  await ask(await client(node.enode), plain(1, 2))
  assert.equal(find.mock.callCount(), 3)
})

test('requests over the rate wait, and too many are refused', async (t) => {
  const clock = new FakeClock()
  const peer = await client((await mailserver(t, [], { clock, requestsPerSecond: 2 })).enode)
  for (const _ of range(40)) peer.send(126, plain(1, 2))
  const served = () => peer.packets.items.filter((packet) => !/rate limit exceeded/.test(packet.rlp)).length
  await peer.packets.when((items) => served() === 2 && items.length >= 8)
  await clock.run(500)
  await peer.packets.when(() => served() === 3)
  await peer.sync()
  assert.equal(served(), 3)
})

test('a daemon archives what peers and v2 send, but nothing ephemeral', async (t) => {
  const bridge = await daemon(t, { mailserver: true })
  const [v2, source] = [await v2Peer(t, bridge.multiaddrs[0]), await join(bridge.enode, { confirmations: true })]
  source.post([envelope({ data: 'old' })])
  await v2.publish(wakuMessage({ payload: 'ephemeral', ephemeral: true }))
  await v2.publish(wakuMessage({ payload: 'new' }))
  await until(() => bridge.status().bridge.transfers.v2_to_v1 === 2)
  await source.next(11)
  const { found } = await ask(await client(bridge.enode), plain(0, 0))
  assert.deepEqual(found.map((digits) => String(new Envelope(bytes(digits)).data)).sort(), ['new', 'old'])
})

test('while the archive fails nothing is confirmed; it is tried again, and pruned by age', async (t) => {
  const [clock, node] = [new FakeClock(), await mailserver(t, [envelope({ sent: 100 })])]
  const archivist = new Archivist(node.archive, { seconds: 3600, bytes: Infinity }, clock, silentLogger)
  node.relay.keepers.add(archivist)
  const put = t.mock.method(node.archive, 'put', () => Promise.reject(new Error('disk full')))
  const peer = await join(node.enode, { confirmations: true })
  const sent = envelope()
  peer.post([sent])
  await peer.sync()
  assert.deepEqual([peer.packets.items, archivist.problem], [[], 'disk full'])
  put.mock.restore()
  clock.advance(1000)
  await archivist.stop()
  assert.deepEqual(await node.archive.stats(), {
    envelopes: 1,
    bytes: sent.rlp.length,
    oldest: sent.sent,
    newest: sent.sent,
  })
})

/** A mailserver that refuses the requests for which `refuse` gives a text. */
async function moodyMailserver(t, envelopes, refuse) {
  const node = await mailserver(t, envelopes)
  const [serve] = node.listeners('p2pRequest')
  let count = 0
  return node.off('p2pRequest', serve).on('p2pRequest', (body, peer, session) => {
    const error = refuse(count++)
    if (error === undefined) serve(body, peer, session)
    else void peer.send(125, rlp(Buffer.concat([Buffer.from('ERROR='), new Envelope(body).hash, Buffer.from(error)])))
  })
}

test("history waits out status-go's rate limit, and says how to resume when it is interrupted", async (t) => {
  const sent = range(5).map((index) => envelope({ sent: unixNow() - 10 + index }))
  const node = await moodyMailserver(t, sent, (count) => ({ 1: 'rate limit exceeded', 3: 'out of order' })[count])
  const history = (...args) => cli(['history', node.enode, '--limit=2', '--hex', ...args])
  const first = await history()
  assert.equal(first.status, 1)
  const second = await history(...first.stderr.match(/--from \d+ --to \d+ --cursor \w+/)[0].split(' '))
  assert.deepEqual(
    (first.stdout + second.stdout).trim().split('\n'),
    sent.map((each) => hex(each.rlp)),
  )
})

test('a Nim client is sent no error, which it would hang up on', async (t) => {
  const nim = await join((await mailserver(t, [])).enode, { client: 'nim-eth-p2p/0.2.0' })
  for (const lower of [300, 100]) nim.send(126, sealed(rlp([lower, 200, bloom, 2, NONE])).rlp)
  assert.ok(Array.isArray(RLP.decode(await nim.next(125))))
})

test("go-ethereum's answer is awaited for as long as it searches", async (t) => {
  const clock = new FakeClock()
  const [geth, asking] = [await legacyNode(t, { client: 'wnode/v6' }), await daemon(t, { relay: false, clock })]
  const asked = once(geth, 'p2pRequest')
  geth.on('p2pRequest', (_, peer) => peer.connection.pause())
  const page = asking.legacy.requestHistory(geth.enode, { symKey })
  const [, peer] = await asked
  await clock.run(5000)
  await peer.sendDirect([envelope().rlp], peer.sessions.at(-1))
  peer.connection.resume()
  const ticking = setInterval(() => clock.advance(100), 10)
  assert.equal((await page.finally(() => clearInterval(ticking))).envelopes, 1)
})

test('requests that wait for the rate limit leave nothing behind on their connection', async (t) => {
  setFlagsFromString('--expose-gc')
  const collectGarbage = runInNewContext('gc')
  // Each request has to wait, and no wait takes any time.
  const clock = { now: () => 1000, after: (_, task) => clearImmediate.bind(null, setImmediate(task)) }
  const node = await mailserver(t, [], {
    clock,
    requestsPerSecond: 1,
    archive: { find: async () => ({ entries: [] }) },
  })
  const peer = await client(node.enode)
  async function heapAfter(requests) {
    for (const _ of range(requests / 25)) {
      for (const _ of range(25)) peer.send(126, plain(1, 2))
      ;(await peer.packets.count(25)).length = 0
    }
    collectGarbage()
    return process.memoryUsage().heapUsed
  }
  const before = await heapAfter(5000)
  const each = ((await heapAfter(15_000)) - before) / 15_000
  assert.ok(each < 80, `${each} bytes a request`)
})
