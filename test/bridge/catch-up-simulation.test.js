// Catching up, between the models of test/bridge/world. SEEDS=1000 runs more of them.
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { encodeWakuMessage } from '../../dist/waku2/message.js'
import { envelope, range, wakuMessage } from '../support/data.js'
import { Host } from './world/host.js'
import { modelServer } from './world/servers.js'
import { MAX_DELAY, ROUTED, SIDES, TOPICS, World } from './world/world.js'

const SEEDS = Number(process.env.SEEDS ?? 40)
const [MINUTE, HOUR] = [60_000, 3_600_000]

function send(world, side, data, topic = TOPICS[0]) {
  const { clock } = world
  if (side === 'legacy') return world.toHub(side, envelope({ data, topic, sent: clock.seconds, ttl: 20 }))
  return world.publish(topic, { payload: data, timestamp: BigInt(clock.now()) * 1_000_000n })
}

/** `serversOf` gives one side's servers. */
async function start(seed, bridges, serversOf = (world, side) => [modelServer(world, side)], settings) {
  const world = new World(seed)
  world.servers = { legacy: serversOf(world, 'legacy'), v2: serversOf(world, 'v2') }
  world.settings = settings
  if (seed % 4 >= 2) world.routes = ROUTED
  world.hosts = range(bridges).map((index) => new Host(world, `bridge ${index}`, world.between(-1000, 1000)))
  for (const host of world.hosts) await host.resume()
  await world.clock.run(10_000)
  return world
}

const textsAt = (world, side) => world.arrivals[side].map(({ text }) => text).sort()

function assertOnce(world, texts) {
  for (const side of SIDES) assert.deepEqual(textsAt(world, side), texts.toSorted(), side)
}

test(`over ${SEEDS} seeds of 1 to 3 bridges that may all be down at once, nothing is lost, and only seals at a time step repeat`, async (t) => {
  let timeSteps = 0
  for (const seed of range(SEEDS)) {
    const world = await start(seed, 1 + (seed % 3), (each, side) => [
      modelServer(each, side, { failures: 0.3 }),
      modelServer(each, side),
    ])
    const { clock, hosts } = world
    if (hosts.length > 1 && seed % 2 === 0)
      for (const side of SIDES) world.siblings.push({ side, hosts: hosts.slice(0, 2) })
    world.connect()
    const texts = range(30).map((index) => `message ${index}`)
    const times = texts.map(() => world.between(0, 6 * MINUTE))
    for (const [index, text] of texts.entries())
      clock.after(times[index], () => send(world, SIDES[index % 2], text, TOPICS[(index >> 1) % 2]))
    for (const host of hosts) {
      if (world.routes === ROUTED)
        clock.after(world.between(0, 6 * MINUTE), () => host.leaveShard(world.between(1, 6 * MINUTE)))
      for (const _ of range(world.between(1, 5))) {
        const [what, length] = [[...SIDES, 'power', 'power'][world.between(0, 4)], world.between(1, 6 * MINUTE)]
        clock.after(times[world.between(0, 30)] + world.between(0, 3 * MAX_DELAY), () => host.outage(what, length))
      }
    }
    await clock.run(15 * MINUTE)
    assert.deepEqual(
      [textsAt(world, 'v2'), hosts.map(({ waiting }) => waiting)],
      [texts.toSorted(), hosts.map(() => 0)],
      `seed ${seed}`,
    )
    for (const text of texts) {
      const [first, ...again] = world.arrivals.legacy.filter((arrival) => arrival.text === text)
      const isAtTimeStep = ({ by, sealedAt }) =>
        by !== first.by && Math.abs(sealedAt - first.sealedAt) < 2 * MAX_DELAY + 500
      assert.ok(first && again.every(isAtTimeStep), `seed ${seed}: ${text}`)
      timeSteps += again.length
    }
  }
  t.diagnostic(`${timeSteps} repeats at a time step`)
})

test('it reaches back as far as it is set to, and remembers what has crossed for as long', async () => {
  const world = await start(1, 1, undefined, { maxCatchUpAge: 2 * 3600 })
  const [{ clock }, [host]] = [world, world.hosts]
  const sendBoth = (text) => SIDES.map((side) => send(world, side, `${text} on ${side}`) && `${text} on ${side}`)
  const texts = sendBoth('live')
  await clock.run(5000)
  host.outage('power', HOUR)
  texts.push(...sendBoth('missed'))
  // With the servers down too, it is long before the last minutes are read again.
  for (const side of SIDES) world.servers[side][0].isDown = true
  await clock.run(HOUR + 10 * MINUTE)
  assert.equal(host.progress.v1_to_v2.state, 'failing')
  for (const side of SIDES) world.servers[side][0].isDown = false
  world.forgetful = true
  await clock.run(3 * MINUTE)
  assertOnce(world, texts)
  host.outage('power', 3 * HOUR)
  await clock.run(MINUTE)
  sendBoth('too old')
  await clock.run(2 * HOUR)
  texts.push(...sendBoth('in reach'))
  await clock.run(HOUR + 2 * MINUTE)
  for (const side of SIDES) assert.deepEqual(textsAt(world, side), [...texts, `too old on ${side}`].sort())
})

test('a pause of the process, or an outage behind a leaf that stays connected, is a gap too', async () => {
  for (const breakOff of [(host) => host.pause(10 * MINUTE), (host) => host.outage('v2', 10 * MINUTE)]) {
    const world = await start(4, 1)
    const [host] = world.hosts
    host.addGuest('v2', 'relay')
    host.outage('power', 1)
    await world.clock.run(5 * MINUTE)
    breakOff(host)
    send(world, 'v2', 'missed')
    await world.clock.run(12 * MINUTE)
    assertOnce(world, ['missed'])
  }
})

test('siblings that have both lost one shard do not take each other for its relay', async () => {
  const world = await start(2, 2)
  for (const side of SIDES) world.siblings.push({ side, hosts: world.hosts })
  world.connect()
  await world.clock.run(5 * MINUTE)
  for (const host of world.hosts) host.leaveShard(10 * MINUTE)
  send(world, 'v2', 'missed', TOPICS[1])
  await world.clock.run(12 * MINUTE)
  assertOnce(world, ['missed'])
})

test('after a run without servers, what it has crossed and forgotten is not read again', async () => {
  const world = await start(1, 1)
  const [{ clock, servers }, [host]] = [world, world.hosts]
  world.servers = { legacy: [], v2: [] }
  host.outage('power', 1)
  await clock.run(5000)
  send(world, 'legacy', 'once')
  await clock.run(10 * MINUTE)
  Object.assign(world, { servers, forgetful: true })
  host.outage('power', 1)
  await clock.run(MINUTE)
  assertOnce(world, ['once'])
})

test('an old envelope that another bridge puts on v2 again does not come back', async () => {
  const world = await start(5, 1)
  send(world, 'legacy', 'once')
  await world.clock.run(20 * MINUTE)
  world.toHub('v2', world.arrivals.v2[0].envelope)
  await world.clock.run(MINUTE)
  assert.deepEqual([textsAt(world, 'legacy'), world.hosts[0].waiting], [['once'], 0])
})

test('a live message does not wait behind a long past, and what a full outbox turned away is fetched later', async () => {
  const world = await start(2, 1, undefined, { maxOutboxSize: 400_000 })
  const [{ clock }, [host]] = [world, world.hosts]
  host.outage('v2', 3 * MINUTE)
  const texts = range(2000).map((index) => `message ${index}`)
  for (const text of texts) send(world, 'legacy', text)
  await clock.run(3 * MINUTE)
  assert.ok(host.waiting < 1200)
  const waited = host.waiting
  while (world.arrivals.v2.length < waited + 200) await clock.run(100)
  send(world, 'legacy', 'live')
  await clock.run(2 * MINUTE)
  assertOnce(world, [...texts, 'live'])
  assert.ok(world.arrivals.v2.findIndex(({ text }) => text === 'live') < waited + 600)
})

for (const [fault, page] of Object.entries({
  silent: () => new Promise(() => {}),
  'going round': async () => ({ contents: [], cursor: Buffer.of(1) }),
  endless: async (_, cursor) => ({ contents: [], cursor: Buffer.from(String(Number(cursor ?? 0) + 1)) }),
  'beside the question': async ({ from }, cursor, side) => ({
    contents: [
      side === 'legacy'
        ? envelope({ sent: from - 1 })
        : encodeWakuMessage(wakuMessage({ timestamp: BigInt(from - 1) * 1_000_000_000n })),
    ],
    cursor: Buffer.from(String(Number(cursor ?? 0) + 1)),
  }),
})) {
  test(`a server that is ${fault} harms nothing: the next is asked, or messages are sent anyway`, async () => {
    for (const hasSecond of [true, false]) {
      const world = await start(3, 1, (each, side) => [
        { ...modelServer(each, side), page: (span, cursor) => page(span, cursor, side) },
        ...(hasSecond ? [modelServer(each, side)] : []),
      ])
      world.hosts[0].outage(hasSecond ? 'power' : 'v2', MINUTE)
      send(world, 'legacy', 'message')
      await world.clock.run(6 * MINUTE)
      assertOnce(world, ['message'])
      assert.equal(world.hosts[0].progress.v2_to_v1.state, hasSecond ? 'up-to-date' : 'failing')
    }
  })
}
