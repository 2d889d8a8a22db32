// docs/guarantees.md, over many seeds. SEEDS=5000 runs more of them.
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { encodeWakuMessage } from '../../dist/waku2/message.js'
import { envelope, range, wakuMessage } from '../support/data.js'
import { Host, MAX_DELAY, V2_MEMORY, World } from './world.js'

const SEEDS = Number(process.env.SEEDS ?? 200)
const BUSY = 100_000
const MAX_SKEW = 3000
// Time for a message to reach a bridge and its disk.
const LEARNING = 2 * MAX_DELAY + 500
// That, the wait for a returning peer's backlog, and the way out.
const CATCHING_UP = 8000

function send(world, text) {
  const { clock } = world
  const choice = world.random()
  if (choice < 0.5) return world.toLegacy(envelope({ data: text, sent: clock.seconds, ttl: world.between(10, 200) }))
  const age = choice < 0.8 ? 0 : world.between(0, 100_000)
  const timestamp = choice < 0.9 ? BigInt(clock.now() - age) * 1_000_000n : undefined
  return world.toV2(encodeWakuMessage(wakuMessage({ payload: text, timestamp })))
}

async function simulate(seed, prepare) {
  const world = new World(seed)
  const { clock } = world
  world.hosts = range(1 + (seed % 5)).map(() => new Host(world, world.between(-MAX_SKEW, MAX_SKEW)))
  prepare?.(world)
  for (const host of world.hosts) await host.resume()
  const times = range(30).map(() => world.between(0, BUSY))
  for (const [index, time] of times.entries()) clock.after(time, () => send(world, `message ${index}`))
  for (const _ of range(world.between(0, 4 * world.hosts.length))) {
    const host = world.hosts[world.between(0, world.hosts.length)]
    const what = ['legacy', 'v2', 'power'][world.between(0, 3)]
    const length = world.between(1, [2000, 20_000, 20_000, 200_000][world.between(0, 4)])
    // Just after a message, which is when an outage does most harm.
    clock.after(times[world.between(0, 30)] + world.between(0, 3 * MAX_DELAY), () => host.outage(what, length))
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

function v2Bound(first, second) {
  return second.at - first.at >= V2_MEMORY && !caughtUp(second.by, first.at, second.at) ? 'cut off' : undefined
}

function checkNothingLost({ hosts, arrivals }) {
  for (const host of hosts) {
    assert.equal(host.waiting, 0)
    for (const { text } of host.confirmed) {
      for (const side of ['legacy', 'v2']) {
        assert.ok(
          arrivals[side].some((arrival) => arrival.text === text),
          `${text} never reached ${side}`,
        )
      }
    }
  }
}

/** What one bridge sent only once arrives in the order in which it came. */
function checkOrder({ hosts: [host], arrivals }) {
  for (const [from, to] of [
    ['legacy', 'v2'],
    ['v2', 'legacy'],
  ]) {
    const taken = [...new Set(host.confirmed.filter((entry) => entry.from === from).map(({ text }) => text))]
    const arrived = arrivals[to].filter(({ by, text }) => by && host.sends.get(text) === 1).map(({ text }) => text)
    assert.deepEqual(
      arrived.filter((text) => taken.includes(text)),
      taken.filter((text) => arrived.includes(text)),
    )
  }
}

test(`over ${SEEDS} seeds of 1 to 5 bridges, nothing is lost, and nothing repeats outside the bounds`, async (t) => {
  const totals = { crossed: 0, 'cut off': 0, 'time step': 0 }
  for (const seed of range(SEEDS)) {
    const world = await simulate(seed)
    try {
      checkNothingLost(world)
      if (world.hosts.length === 1) checkOrder(world)
      for (const [side, boundOf] of Object.entries({ legacy: legacyBound, v2: v2Bound })) {
        for (const [index, arrival] of world.arrivals[side].entries()) {
          const earlier = world.arrivals[side].slice(0, index).filter(({ text }) => text === arrival.text)
          const bounds = earlier.map((first) => boundOf(first, arrival))
          assert.ok(bounds.every(Boolean), `${arrival.text} was repeated on ${side}`)
          if (arrival.by) totals[bounds[0] ?? 'crossed']++
        }
      }
    } catch (error) {
      throw new Error(`seed ${seed}`, { cause: error })
    }
  }
  t.diagnostic(JSON.stringify(totals))
  assert.ok(totals.crossed > 25 * SEEDS)
})

test('beside a bridge that leaves no marks, seals its own envelopes and remembers nothing, nothing loops', async () => {
  for (const seed of range(SEEDS / 10)) {
    const addForeignBridge = (world) => {
      world.onArrival = (side, { text, by }) => {
        if (by === 'foreign') return
        const { clock } = world
        const timestamp = BigInt(clock.now()) * 1_000_000n + 1n
        clock.after(world.between(0, MAX_DELAY), () =>
          side === 'v2'
            ? world.toLegacy(envelope({ data: text, sent: clock.seconds, ttl: 5 }), 'foreign')
            : world.toV2(encodeWakuMessage(wakuMessage({ payload: text, timestamp })), 'foreign'),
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
