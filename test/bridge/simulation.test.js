// docs/guarantees.md, over many seeds. SEEDS=5000 runs more of them.
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { decodeWakuMessage } from '../../dist/waku2/message.js'
import { envelope, range } from '../support/data.js'
import { Host } from './world/host.js'
import { MAX_DELAY, ROUTED, SIDES, TOPICS, textOf, V2_MEMORY, World } from './world/world.js'

const SEEDS = Number(process.env.SEEDS ?? 100)
const BUSY = 100_000
const MAX_SKEW = 3000
// Time for a message to reach a bridge and its disk.
const LEARNING = 2 * MAX_DELAY + 500
// That, the wait for a returning peer's backlog, and the way out over a slow link to a hub that drops some.
const CATCHING_UP = 25_000
const topicOf = (text) => TOPICS[Number(text.split(' ')[1]) % TOPICS.length]

function send(world, text) {
  const { clock } = world
  const [choice, topic] = [world.random(), topicOf(text)]
  const data = text.padEnd(world.random() < 0.2 ? 8000 : 0)
  if (choice < 0.5)
    return world.toHub('legacy', envelope({ data, topic, sent: clock.seconds, ttl: world.between(10, 200) }))
  const age = choice < 0.8 ? 0 : world.between(0, 100_000)
  const timestamp = choice < 0.9 ? BigInt(clock.now() - age) * 1_000_000n : undefined
  return world.publish(topic, { payload: data, timestamp })
}

/** Each hazard is in some worlds, and in any mix with the others. */
function populate(world, count) {
  const sometimes = (share) => world.random() < share
  world.hosts = range(count).map((index) => new Host(world, `bridge ${index}`, world.between(-MAX_SKEW, MAX_SKEW)))
  if (sometimes(0.3)) world.dropRate = 0.2
  for (const side of SIDES) {
    // A chain, which is closed to a ring if there are three or more.
    const pairs = count > 1 && sometimes(0.6) ? range(count > 2 ? count : 1) : []
    for (const index of pairs)
      world.siblings.push({ side, hosts: [world.hosts[index], world.hosts[(index + 1) % count]] })
    if (pairs.length > 0 && side === 'v2' && sometimes(0.3))
      for (const host of world.hosts.slice(1)) host.hubless.push(side)
  }
  for (const host of world.hosts) {
    if (sometimes(0.3)) host.speed = 16
    if (sometimes(0.5)) host.addGuest('legacy', 'end-point', [TOPICS[0]])
    for (const side of SIDES) if (sometimes(0.3)) host.addGuest(side, 'onlooker')
  }
}

async function simulate(seed, prepare) {
  const world = new World(seed)
  const { clock } = world
  if (seed % 2 === 1) world.routes = ROUTED
  populate(world, 1 + (seed % 5))
  prepare?.(world)
  for (const host of world.hosts) await host.resume()
  const times = range(30).map(() => world.between(0, BUSY))
  for (const [index, time] of times.entries()) clock.after(time, () => send(world, `message ${index}`))
  const anyLength = () => world.between(1, [2000, 20_000, 20_000, 200_000][world.between(0, 4)])
  // Just after a message, which is when an outage does most harm.
  const anyTime = () => times[world.between(0, 30)] + world.between(0, 3 * MAX_DELAY)
  for (const _ of range(world.between(0, 4 * world.hosts.length))) {
    const host = world.hosts[world.between(0, world.hosts.length)]
    const [what, length] = [[...SIDES, 'power'][world.between(0, 3)], anyLength()]
    clock.after(anyTime(), () => host.outage(what, length))
  }
  for (const _ of range(world.between(0, 3))) {
    const [side, length] = [SIDES[world.between(0, 2)], anyLength()]
    clock.after(anyTime(), () => world.hubOutage(side, length))
  }
  await clock.run(BUSY + 260_000)
  return world
}

const overlap = (stretch, from, to) => Math.min(stretch.to, to) - Math.max(stretch.from, from)

/** Whether a bridge was up and connected to both sides for long enough to empty its outbox. */
function caughtUp({ online }, from, to) {
  const both = (a, b) => overlap(a, Math.max(b.from, from), Math.min(b.to, to))
  return online.legacy.some((a) => online.v2.some((b) => both(a, b) > CATCHING_UP))
}

/** The bound that a second envelope falls under, if any. */
function legacyBound(one, other) {
  const [first, second] = [one, other].sort((a, b) => a.sealedAt - b.sealedAt)
  const end = first.envelope.expiry * 1000 - MAX_SKEW
  if (first.envelope.sent === second.envelope.sent) return undefined
  if (second.sealedAt > end + V2_MEMORY) return 'cut off'
  const couldKnow = second.by.online.legacy.some(
    (stretch) =>
      overlap(stretch, first.at, Math.min(end, second.sealedAt)) > LEARNING ||
      // It came back to a backlog that held the first.
      (overlap(stretch, first.at, end) > LEARNING &&
        stretch.from > first.at + LEARNING &&
        stretch.from <= second.sealedAt &&
        first.by !== undefined),
  )
  if (couldKnow) return undefined
  return second.sealedAt > end - LEARNING ? 'cut off' : 'time step'
}

/** A sibling may have sent it on for the bridge that was cut off. */
function v2Bound(first, second, { hosts, siblings }) {
  const hadIt = ({ confirmed }) => confirmed.some(({ text }) => text === second.text)
  const suspects = [second.by, ...(siblings.some(({ side }) => side === 'v2') ? hosts.filter(hadIt) : [])]
  const wasCutOff = suspects.some((host) => !caughtUp(host, first.at, second.at))
  return second.at - first.at >= V2_MEMORY && wasCutOff ? 'cut off' : undefined
}

function checkNothingLost({ hosts, arrivals, routes }) {
  for (const { text, envelope: data } of arrivals.v2)
    assert.deepEqual(
      { pubsubTopic: data.pubsubTopic, contentTopic: decodeWakuMessage(data).contentTopic },
      routes.placeOf(topicOf(text)),
    )
  for (const {
    text,
    envelope: { topic },
  } of arrivals.legacy)
    assert.equal(topic, topicOf(text))
  for (const host of hosts) {
    for (const { text } of host.confirmed) {
      for (const side of ['legacy', 'v2']) {
        assert.ok(
          arrivals[side].some((arrival) => arrival.text === text),
          `${text} never reached ${side}`,
        )
      }
    }
    assert.equal(host.waiting, 0)
  }
}

/** What one bridge sent only once arrives, within each topic, in the order in which it came. */
function checkOrder({ hosts: [host], arrivals }) {
  for (const [from, to] of [SIDES, SIDES.toReversed()]) {
    for (const topic of TOPICS) {
      const taken = host.confirmed
        .filter((entry) => entry.from === from && topicOf(entry.text) === topic)
        .map(({ text }) => text)
      const arrived = arrivals[to].filter(({ by, text }) => by && host.sends.get(text) === 1).map(({ text }) => text)
      assert.deepEqual(
        arrived.filter((text) => taken.includes(text)),
        taken.filter((text) => arrived.includes(text)),
      )
    }
  }
}

/** A lone bridge's light client gets each message of its topic once, whatever becomes of the hub. */
function checkLightClients({ hosts: [host] }) {
  for (const { party, got } of host.crashes === 0 ? host.guests : []) {
    if (party.role !== 'end-point') continue
    const crossing = host.confirmed.filter(({ from, text }) => from === 'v2' && party.wants(topicOf(text)))
    for (const { text } of crossing) assert.equal(got.filter((each) => textOf(each) === text).length, 1, text)
  }
}

test(`over ${SEEDS} seeds of 1 to 5 bridges, nothing is lost, and nothing repeats outside the bounds`, async (t) => {
  const totals = { crossed: 0, 'cut off': 0, 'time step': 0 }
  for (const seed of range(SEEDS)) {
    const world = await simulate(seed)
    try {
      checkNothingLost(world)
      if (world.hosts.length === 1) for (const check of [checkOrder, checkLightClients]) check(world)
      for (const [side, boundOf] of Object.entries({ legacy: legacyBound, v2: v2Bound })) {
        for (const [index, arrival] of world.arrivals[side].entries()) {
          const earlier = world.arrivals[side].slice(0, index).filter(({ text }) => text === arrival.text)
          const bounds = earlier.map((first) => boundOf(first, arrival, world))
          assert.ok(bounds.every(Boolean), `${arrival.text} was repeated on ${side}`)
          if (arrival.by) totals[bounds[0] ?? 'crossed']++
        }
      }
    } catch (error) {
      throw new Error(`seed ${seed}`, { cause: error })
    }
  }
  t.diagnostic(JSON.stringify(totals))
  assert.ok(totals.crossed > 20 * SEEDS)
})

test('beside a bridge that leaves no marks, seals its own envelopes and remembers nothing, nothing loops', async () => {
  for (const seed of range(SEEDS / 10)) {
    const addForeignBridge = (world) => {
      world.onArrival = (side, { text, by, envelope: content }) => {
        if (by === 'foreign') return
        const { clock } = world
        const [data, topic] = [content.data ?? decodeWakuMessage(content).payload, topicOf(text)]
        const timestamp = BigInt(clock.now()) * 1_000_000n + 1n
        clock.after(world.between(0, MAX_DELAY), () =>
          side === 'v2'
            ? world.toHub('legacy', envelope({ data, topic, sent: clock.seconds, ttl: 5 }), 'foreign')
            : world.publish(topic, { payload: data, timestamp }, 'foreign'),
        )
      }
    }
    const world = await simulate(seed, addForeignBridge)
    checkNothingLost(world)
    const count = () => world.arrivals.legacy.length + world.arrivals.v2.length
    const before = count()
    await world.clock.run(150_000)
    assert.equal(count(), before, `seed ${seed}`)
    assert.ok(before <= 30 * (2 + 2 * world.hosts.length), `seed ${seed}: ${before} arrivals`)
  }
})
