import assert from 'node:assert/strict'
import { test } from 'node:test'
import { BoundedMap } from '../../dist/base/bounded-map.js'
import { parseHex } from '../../dist/base/bytes.js'
import { monotonic } from '../../dist/base/clock.js'
import { Coalescer } from '../../dist/base/coalescer.js'
import { deferred } from '../../dist/base/deferred.js'
import { silentLogger } from '../../dist/base/log.js'
import { PeerFinder } from '../../dist/base/peer-finder.js'
import { keepConnected } from '../../dist/base/redial.js'
import { printable } from '../../dist/base/text.js'
import { FakeClock } from '../support/clock.js'
import { hex, range } from '../support/data.js'
import { recordingLog } from '../support/nodes.js'

test('a BoundedMap forgets its oldest keys', () => {
  const map = new BoundedMap(3)
  for (const key of range(5000)) map.set(key, key)
  assert.deepEqual([...map.keys()], [4997, 4998, 4999])
})

test('requests during a run of a Coalescer share the next run', async () => {
  const runs = []
  const writes = new Coalescer(() => runs[runs.push(deferred()) - 1].promise)
  const first = writes.request()
  await new Promise(setImmediate)
  const later = [writes.request(), writes.request()]
  runs[0].resolve()
  await first
  await new Promise(setImmediate)
  runs[1].reject(new Error('full'))
  for (const request of later) await assert.rejects(request, /full/)
  assert.equal(runs.length, 2)
})

test('a static peer is dialled with back-off, at least every 10 s, with one warning', async () => {
  const [clock, log, times] = [new FakeClock(0), recordingLog(), []]
  const { stop } = keepConnected('peer', () => times.push(clock.now()) && Promise.reject(new Error('no')), clock, log)
  await clock.run(300_000)
  stop()
  const gaps = times.slice(1).map((time, index) => time - times[index])
  assert.ok(gaps[0] < 500 && gaps.at(-1) > 5000 && Math.max(...gaps) <= 10_000, String(gaps))
  assert.ok(times.at(-1) > 290_000)
  assert.equal(log.lines.items.length, 1)
})

test('discovered nodes are dialled only up to the target', async () => {
  const [clock, peers] = [new FakeClock(), new Set()]
  const dial = async (id) => (id % 2 === 0 ? peers.add(await id) : Promise.reject(new Error('no')))
  const search = () => range(20).map((id) => finder.offer(String(id), id))
  const finder = new PeerFinder({ clock, target: 3, peerCount: () => peers.size, dial, search })
  finder.start()
  await clock.run(60_000)
  assert.deepEqual([...peers], [0, 2, 4])
})

test('hex is read as people type it, and an error never repeats it', () => {
  for (const text of ['0xABcd', ' "abcd" ', 'ab cd\r\n', "'0XABCD'"]) assert.equal(hex(parseHex(text, 'it')), 'abcd')
  assert.throws(() => parseHex('abcz', 'the key'), {
    message: 'the key must be hex, but its character 4 is no hex digit',
  })
})

test('control and direction codes are escaped', () => {
  assert.equal(printable('a\x1b[2J\n\u202e\x9bé'), 'a\\u001b[2J\\n\\u202e\\u009bé')
})

test('intervals never run backwards, even on a clock that has only the time of day', () => {
  const times = [1000, 1500, 200, 300]
  const clock = { now: () => times.shift() }
  assert.deepEqual(
    range(4).map(() => monotonic(clock)),
    [1000, 1500, 1500, 1600],
  )
})

test('a static peer whose port has just closed is dialled at once when it opens, and with back-off later', async () => {
  const [clock, dials] = [new FakeClock(), []]
  async function connect() {
    if (dials.push(clock.time) > 1) throw Object.assign(new Error('refused'), { code: 'ECONNREFUSED' })
    return { ended: Promise.resolve('closed') }
  }
  const peer = keepConnected('peer', connect, clock, silentLogger, 2000)
  await clock.run(30_000)
  peer.stop()
  const pauses = dials.slice(1).map((at, index) => at - dials[index])
  assert.deepEqual(
    [new Set(pauses.slice(1, 30)), pauses.length < 50, pauses.at(-1) > 5000],
    [new Set([50]), true, true],
  )
})
