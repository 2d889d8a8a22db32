import assert from 'node:assert/strict'
import { test } from 'node:test'
import { keccak256 } from '../../dist/keccak/index.js'
import { Follower } from '../../dist/waku0/follower.js'
import { FakeClock } from '../support/clock.js'
import { range } from '../support/data.js'

const packetOf = (number) => Buffer.from(`packet ${number}`)

/** Sends packets of one envelope each, and has the peer confirm them all after `delay`. */
async function confirmedAfter(delay, count) {
  const clock = new FakeClock()
  const confirmed = []
  const follower = new Follower(
    clock,
    async () => true,
    (key, progress) => progress === 'confirmed' && confirmed.push(Number(key)),
  )
  for (const number of range(count)) follower.awaitConfirmation([String(number)], packetOf(number))
  await clock.run(delay)
  for (const number of range(count)) follower.onConfirmation(keccak256(packetOf(number)), [])
  return confirmed
}

test('every confirmation that comes in time counts', async () => {
  assert.deepEqual(await confirmedAfter(500, 1000), range(1000))
})

test('only the last overdue packets are remembered, so a peer that never confirms costs little', async () => {
  assert.deepEqual(await confirmedAfter(2000, 1000), range(1000).slice(-256))
})
