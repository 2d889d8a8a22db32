import assert from 'node:assert/strict'
import { randomBytes } from 'node:crypto'
import { test } from 'node:test'
import { deferred } from '../../dist/base/deferred.js'
import { openLevel } from '../../dist/base/level.js'
import { contentTopicOf } from '../../dist/bridge/mapping.js'
import { levelStore } from '../../dist/bridge/outbox/level-store.js'
import { Story } from '../../dist/bridge/trace.js'
import { Envelope } from '../../dist/envelope/envelope.js'
import { decodeWakuMessage, encodeWakuMessage } from '../../dist/waku2/message.js'
import { memoryStore, party, startBridge } from '../support/bridge-rig.js'
import { FakeClock } from '../support/clock.js'
import { envelope, range, wakuMessage } from '../support/data.js'
import { tempFolder } from '../support/process.js'

/** On each side, a relay that takes everything comes when `open` is called. `out` has what it got. */
async function rig(settings, { clock = new FakeClock(), disk = new Map(), wait, awaits = false, ...parts } = {}) {
  const side = (direction, describe) => ({
    present: [],
    got: {},
    answer: () => ({ kind: 'receipt', evidence: 'ping' }),
    parties() {
      return this.present
    },
    awaitsRelay() {
      return awaits
    },
    offer({ key, content }, to) {
      for (const { name } of to) {
        this.got[name] = this.got[name] ?? []
        this.got[name].push(describe(content))
        queueMicrotask(() => bridge.ways[direction].onAnswer(key, name, this.answer(name, content)))
      }
    },
    join(...parties) {
      this.present = parties
      bridge.ways[direction].onParties()
    },
    accepts: () => true,
    fits: () => true,
    release() {},
  })
  const legacy = side('v2_to_v1', (sealed) => sealed)
  const v2 = side('v1_to_v2', (data) => ({ ...decodeWakuMessage(data), at: clock.monotonic() }))
  const out = { legacy: [], v2: [] }
  legacy.got.hub = out.legacy
  v2.got.hub = out.v2
  const bridge = await startBridge({ legacy, v2, clock, store: memoryStore(disk, wait), ...parts }, settings)
  const { arrivals } = bridge
  return {
    ...bridge.outcomes,
    bridge,
    clock,
    disk,
    out,
    legacy,
    v2,
    fromLegacy: (data, topic) =>
      arrivals.fromLegacy(envelope({ data, topic, pow: 0, sent: clock.seconds }), HUB) !== 'outbox-full',
    fromV2: (fields) =>
      arrivals.fromV2(wakuMessage(fields), encodeWakuMessage(wakuMessage(fields)), HUB, '/waku/2/rs/0/0'),
    open(ms = 2000) {
      for (const each of [legacy, v2]) each.join(HUB)
      return clock.run(ms)
    },
  }
}

const HUB = party('hub', 'relay')
const on = (topic) => `/waku/1/0x0000000${topic}/rfc26`
const texts = (list) => list.map(({ payload, data }) => String(Buffer.from(payload ?? data)))

test('messages wait through a restart, and go out in order', async () => {
  const before = await rig()
  for (const index of range(500)) {
    before.fromLegacy(`old ${index}`)
    before.fromV2({ payload: `new ${index}` })
  }
  await before.journal.flushed()
  const after = await rig({}, { disk: before.disk })
  await after.open()
  assert.deepEqual(
    [texts(after.out.v2), texts(after.out.legacy)],
    ['old', 'new'].map((word) => range(500).map((index) => `${word} ${index}`)),
  )
})

test('each of 2,000 topics keeps its order, though its seals end out of turn', async () => {
  const clock = new FakeClock()
  const seal = async (fields) => {
    await new Promise((resolve) => clock.after(30 - 10 * Number(fields.data), resolve))
    return Envelope.from(fields, 0n)
  }
  const { fromV2, open, out } = await rig({ sealPow: 0.2 }, { sealer: { seal }, clock })
  for (const topic of range(2000)) for (const payload of '012') fromV2({ payload, contentTopic: contentTopicOf(topic) })
  await open(5000)
  const got = Array(2000).fill('')
  for (const { topic, data } of out.legacy) got[topic] += data
  assert.deepEqual(got, Array(2000).fill('012'))
})

test('reads of the journal that begin together share one trip, and each gets its own value', async (t) => {
  const db = await openLevel(tempFolder(), 'the journal', 1)
  t.after(() => db.close())
  const [store, trips] = [levelStore(db, 'the journal'), t.mock.method(db, 'getMany').mock]
  const read = async (keys) => (await Promise.all([...keys].map((key) => store.get(Buffer.from(key))))).map(String)
  await store.write([...'ab'].map((key) => [Buffer.from(key), Buffer.from(key.toUpperCase())]))
  const first = read('bxa')
  await undefined
  assert.deepEqual([await read('aa'), await first, trips.callCount()], [['A', 'A'], ['B', 'undefined', 'A'], 2])
})

test('a waiting message that the operator has since left out does not cross', async () => {
  const before = await rig()
  before.fromLegacy('old')
  before.fromV2({ payload: 'new' })
  await before.journal.flushed()
  const { open, out, drops } = await rig({ allows: (direction) => direction === 'v2_to_v1' }, { disk: before.disk })
  await open()
  assert.deepEqual([out.v2, texts(out.legacy), drops.get('filtered')], [[], ['new'], 1])
})

test('beyond 16 MiB, messages wait on disk alone', async () => {
  const { fromLegacy, journal, outbox, open, out } = await rig()
  const sent = range(200).map(() => randomBytes(100_000))
  for (const data of sent) fromLegacy(data)
  await journal.flushed()
  assert.ok(outbox.size > 20_000_000)
  await open()
  assert.ok(out.v2.length === 200 && out.v2.every(({ payload }, index) => sent[index].equals(payload)))
})

test('publishing is paced at 2,000 a second, in bursts of at most 10', async () => {
  const { fromLegacy, open, out } = await rig()
  for (const index of range(3000)) fromLegacy(String(index))
  await open()
  const times = out.v2.map(({ at }) => at - out.v2[0].at)
  assert.ok(times.length === 3000 && times.at(-1) >= 1490 && times.at(-1) <= 1510, `${times.at(-1)} ms`)
  assert.ok(times.slice(10).every((time, index) => time > times[index]))
})

test('limit: the size and the age of the outbox', async () => {
  const { fromLegacy, fromV2, drops, outbox, clock, disk } = await rig({ maxOutboxSize: 10_000, maxOutboxAge: 60 })
  const taken = range(40).filter((index) => fromLegacy(String(index))).length
  assert.ok(taken > 20 && outbox.size <= 10_000)
  // A flood one way leaves room for the other.
  fromV2()
  assert.deepEqual([drops.get('outbox-full'), outbox.count], [40 - taken, taken + 1])
  await clock.run(62_000)
  assert.deepEqual([drops.get('too-old'), outbox.size, disk.size], [taken + 1, 0, 0])
})

test('limit: the tries to seal one message', async () => {
  const { fromV2, drops, open, out } = await rig({ maxSealTries: 64 })
  fromV2({ payload: Buffer.alloc(1000) })
  fromV2({ payload: 'small' })
  await open()
  assert.deepEqual([drops.get('too-costly'), texts(out.legacy)], [1, ['small']])
})

test('limit: the record of what has crossed', async () => {
  const { fromLegacy, crossed, open, disk } = await rig({ maxCrossedRecords: 100 })
  for (const index of range(500)) fromLegacy(String(index))
  await open()
  assert.ok(crossed.size > 90 && crossed.size <= 100 && disk.size === crossed.size)
})

test('a flood of costly messages does not starve a small one of another topic, and few are sealed at a time', async () => {
  const clock = new FakeClock()
  let [sealing, most] = [0, 0]
  const seal = async (fields) => {
    most = Math.max(most, ++sealing)
    await new Promise((resolve) => clock.after(fields.data.length / 400, resolve))
    sealing--
    return Envelope.from(fields, 0n)
  }
  const sealer = { seal }
  const { fromV2, open, out } = await rig({ sealPow: 0.2 }, { sealer, clock })
  await open(0)
  for (const index of range(100)) fromV2({ payload: Buffer.alloc(140_000, index) })
  fromV2({ payload: 'small', contentTopic: on(2) })
  await clock.run(1000)
  assert.ok(texts(out.legacy).includes('small') && out.legacy.length < 10 && most <= 5)
})

test('a payload crosses once until 2 minutes after its envelope expires, and then again', async () => {
  const { fromLegacy, fromV2, open, clock, out, disk } = await rig()
  await open(0)
  fromLegacy('again')
  await clock.run(180_000)
  fromV2({ payload: 'again' })
  await clock.run(31_000)
  assert.deepEqual(
    [out.v2.length, out.legacy.length, [...disk.keys()].filter((key) => key.startsWith('6d')).length],
    [1, 0, 0],
  )
  fromLegacy('again')
  await clock.run(100)
  assert.equal(out.v2.length, 2)
})

test('seeing a waiting message on the far side counts as having crossed', async () => {
  const { fromLegacy, fromV2, open, out, outbox } = await rig()
  fromLegacy('a')
  fromV2({ payload: 'a' })
  fromV2({ payload: 'b' })
  await open(900)
  // The returning peer's backlog.
  fromLegacy('b')
  await open()
  assert.deepEqual([out, outbox.count], [{ legacy: [], v2: [] }, 0])
})

test('an ephemeral message crosses, and never reaches the disk', async () => {
  let writes = 0
  const { fromV2, open, out } = await rig({}, { wait: async () => writes++ })
  fromV2({ payload: 'secret', ephemeral: true })
  await open()
  assert.deepEqual([texts(out.legacy), writes], [['secret'], 0])
})

test('writes are grouped, and after one fails nothing counts as stored', async () => {
  const [writes, failures] = [[], []]
  const wait = () => writes[writes.push(deferred()) - 1].promise
  const { fromLegacy, journal, clock } = await rig({}, { wait, onFailure: (error) => failures.push(error.message) })
  for (const index of range(100)) {
    fromLegacy(String(index))
    await clock.run(0)
  }
  writes[0].resolve()
  await clock.run(100)
  writes[1].reject(Object.assign(new Error('write'), { code: 'ENOSPC' }))
  await assert.rejects(journal.flushed(), /the disk is full/)
  fromLegacy('later')
  await assert.rejects(journal.flushed(), /the disk is full/)
  assert.deepEqual([writes.length, failures.length], [2, 1])
})

test('a crash between sending and recording repeats a message only as the same bytes', async () => {
  const clock = new FakeClock()
  const before = await rig({}, { clock, wait: async () => before.out.legacy.length > 0 && deferred().promise })
  before.fromV2({ payload: 'unstamped', timestamp: undefined })
  await before.open()
  // Past a time step, and while the envelope is still worth sending.
  const after = await rig({}, { clock: new FakeClock(1000 * (before.out.legacy[0].expiry - 10)), disk: before.disk })
  await after.open()
  assert.deepEqual(after.out.legacy[0].rlp, before.out.legacy[0].rlp)
})

test('a topic that nobody wants holds up no other, and makes room when the outbox is full', async () => {
  const { fromV2, legacy, clock, drops, outbox } = await rig({ maxOutboxSize: 20_000 })
  legacy.answer = () => ({ kind: 'unknown', reason: 'slow' })
  legacy.join(party('client', 'end-point', [2]))
  for (const index of range(100)) fromV2({ payload: `unwanted ${index}`, contentTopic: on(1) })
  const refused = drops.get('outbox-full')
  const arrivals = range(30).map((index) => fromV2({ payload: `wanted ${index}`, contentTopic: on(2) }))
  assert.deepEqual([refused > 0, new Set(arrivals)], [true, new Set(['waits'])])
  assert.ok(drops.get('outbox-full') > refused && outbox.size <= 20_000)
  legacy.answer = () => ({ kind: 'receipt', evidence: 'ping' })
  await clock.run(1000)
  assert.deepEqual(
    texts(legacy.got.client),
    range(30).map((index) => `wanted ${index}`),
  )
})

test('an end point does not get a waiting message again after a restart, and the relay gets a fresh envelope', async () => {
  const client = party('a light client with a long name', 'end-point')
  const before = await rig({}, { awaits: true })
  before.legacy.join(client)
  before.fromV2({ payload: 'patient' })
  await before.clock.run(100)
  assert.deepEqual([texts(before.legacy.got[client.name]), before.outbox.count], [['patient'], 1])
  const after = await rig({}, { awaits: true, disk: before.disk, clock: new FakeClock(before.clock.time + 600_000) })
  after.legacy.join(client, HUB)
  await after.clock.run(2000)
  assert.deepEqual([after.legacy.got[client.name], texts(after.out.legacy)], [undefined, ['patient']])
  assert.ok(after.out.legacy[0].expiry - after.clock.seconds >= 15)
  assert.equal(after.disk.size, 1)
})

test('a message that is refused is tried ever less often, is no transfer, and holds up no other', async () => {
  const { fromLegacy, v2, open, out, transfers, outbox } = await rig()
  const isBad = (data) => String(Buffer.from(decodeWakuMessage(data).payload)) === 'bad'
  v2.answer = (_, data) => (isBad(data) ? { kind: 'refused', reason: 'no' } : { kind: 'receipt', evidence: 'ping' })
  for (const text of ['bad', 'good']) fromLegacy(text)
  await open(60_000)
  const tries = texts(out.v2).filter((text) => text === 'bad').length
  assert.ok(tries >= 6 && tries <= 12, `${tries} tries`)
  assert.deepEqual([texts(out.v2)[1], transfers.get('v1_to_v2'), outbox.count], ['good', 1, 1])
})

test('a step of the time of day neither stalls sending nor ages the outbox', async () => {
  for (const step of [-7_200_000, 7_200_000]) {
    const { fromLegacy, open, out, clock } = await rig({ publishRate: 100 })
    for (const index of range(300)) fromLegacy(String(index))
    await open(500)
    clock.shift = step
    await clock.run(3000)
    assert.equal(out.v2.length, 300)
  }
})

test('limit: the traces, of which a flood of one kind leaves the others', async () => {
  const { bridge, fromV2, open, out, traces, clock } = await rig()
  fromV2()
  await open()
  const hashOf = (index) => Buffer.from(String(index).padStart(32))
  for (const index of range(25_000))
    traces.add('refused', new Story('v1_to_v2', 1, 'flooder', 0, String(hashOf(index))), 'low-pow', clock.now())
  assert.deepEqual(
    [out.legacy[0].hash, hashOf(14_999), hashOf(15_000)].map((hash) => bridge.trace(hash)?.outcome),
    ['crossed', undefined, 'refused'],
  )
})
