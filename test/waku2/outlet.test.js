import assert from 'node:assert/strict'
import { test } from 'node:test'
import { RPC } from '@libp2p/gossipsub/message'
import { every } from '../../dist/base/clock.js'
import { sha256Key } from '../../dist/crypto/sha256.js'
import { encodeWakuMessage } from '../../dist/waku2/message.js'
import { Outlet } from '../../dist/waku2/relay/outlet.js'
import { ownMessage } from '../../dist/waku2/relay/rpc.js'
import { FakeClock } from '../support/clock.js'
import { range, seededRandom, wakuMessage } from '../support/data.js'
import { PUBSUB_TOPIC } from '../support/v2-peer.js'

const share = (dropped) => (random) => random() < dropped

/** Like an overloaded go-waku: it drops some of what comes, and asks for at most 5,000 ids in a heartbeat. */
function overloadedPeer(clock, isDropped, { isKnown = true, replies = () => true, serves = true } = {}) {
  const [has, answers, random] = [new Set(), [], seededRandom(1)]
  let asked = 0
  every(clock, 1000, () => {
    asked = 0
  })
  function onControl({ ihave, iwant }) {
    if (!replies()) return
    outlet.listens = true
    const listed = ihave.flatMap(({ ids }) => ids)
    const wanted = listed.filter((id) => !has.has(id)).slice(0, 5000 - asked)
    const sample = iwant[0]
    asked += wanted.length
    if (serves && has.has(sample)) outlet.onMessage(sample)
    if (wanted.length > 0) outlet.onIWant(new Set(wanted))
  }
  const outlet = new Outlet({
    clock,
    writer: {
      maxIds: Infinity,
      pushControl: (control) => clock.after(1, () => onControl(control)),
      pushMessage: (frame) => isDropped(random) || has.add(sha256Key(RPC.decode(frame).messages[0].data)),
    },
    read: async () => {},
    isAskedFirst: () => true,
    sendsBack: isKnown,
    onAnswer: (id, answer) => answers.push({ claimed: answer.has, isThere: has.has(id) }),
  })
  return {
    send(from, to) {
      for (const index of range(to).slice(from))
        outlet.send(ownMessage(PUBSUB_TOPIC, encodeWakuMessage(wakuMessage({ payload: String(index) }))))
    },
    answers,
    receipts: (isThere) => answers.filter((answer) => answer.claimed && answer.isThere === isThere).length,
  }
}

test('a peer that has asked for all that it may gives no receipt by its silence', async () => {
  const clock = new FakeClock()
  const { send, receipts } = overloadedPeer(clock, share(0.55))
  send(0, 12_000)
  await clock.run(30_000)
  assert.deepEqual([receipts(true), receipts(false)], [12_000, 0])
})

for (const isKnown of [true, false]) {
  test(`a peer of ${isKnown ? 'known' : 'unknown'} software that drops what it asked for, and falls silent, gives no receipt`, async () => {
    const clock = new FakeClock()
    let isScoredDown = false
    const { send, answers, receipts } = overloadedPeer(clock, share(0.6), { isKnown, replies: () => !isScoredDown })
    for (const batch of range(10)) {
      send(50 * batch, 50 * (batch + 1))
      await clock.run(200)
    }
    isScoredDown = true
    await clock.run(30_000)
    send(500, 600)
    await clock.run(5000)
    assert.deepEqual([answers.length, receipts(true) > 0, receipts(false)], [600, true, 0])
  })
}

test('a peer that replies only when it lacks a message gives its receipts by silence, even when overloaded', async () => {
  const clock = new FakeClock()
  const { send, receipts } = overloadedPeer(clock, share(0.5), { isKnown: false, serves: false })
  send(0, 500)
  await clock.run(30_000)
  assert.deepEqual([receipts(true), receipts(false)], [500, 0])
})

test('what a peer asks for comes at a pace that its queue can take', async () => {
  const clock = new FakeClock()
  let queued = 0
  every(clock, 20, () => {
    queued = 0
  })
  const { send, receipts } = overloadedPeer(clock, () => ++queued > 32)
  send(0, 900)
  await clock.run(2000)
  assert.deepEqual([receipts(true), receipts(false)], [900, 0])
})
