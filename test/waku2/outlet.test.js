import assert from 'node:assert/strict'
import { test } from 'node:test'
import { RPC } from '@chainsafe/libp2p-gossipsub/message'
import { toKey } from '../../dist/base/bytes.js'
import { every } from '../../dist/base/clock.js'
import { sha256Key } from '../../dist/crypto/sha256.js'
import { encodeWakuMessage } from '../../dist/waku2/message.js'
import { ownMessage } from '../../dist/waku2/relay/frames.js'
import { Outlet } from '../../dist/waku2/relay/outlet.js'
import { FakeClock } from '../support/clock.js'
import { range, seededRandom, wakuMessage } from '../support/data.js'
import { PUBSUB_TOPIC } from '../support/v2-peer.js'

/** Like an overloaded go-waku: it drops a share of what comes, and asks for at most 5,000 ids in a heartbeat. */
function overloadedPeer(clock, dropped) {
  const [has, answers, random] = [new Set(), [], seededRandom(1)]
  let asked = 0
  every(clock, 1000, () => {
    asked = 0
  })
  function onControl({ ihave, iwant }) {
    const listed = ihave.flatMap(({ messageIDs }) => messageIDs.map(toKey))
    const wanted = listed.filter((id) => !has.has(id)).slice(0, 5000 - asked)
    const sample = toKey(iwant[0].messageIDs[0])
    asked += wanted.length
    if (has.has(sample)) outlet.onMessage(sample)
    if (wanted.length > 0) outlet.onIWant(new Set(wanted))
  }
  const outlet = new Outlet({
    clock,
    push: (frame) => clock.after(1, () => onControl(RPC.decode(frame).control)),
    pushMessage: (frame) => random() < dropped || has.add(sha256Key(RPC.decode(frame).messages[0].data)),
    read: async () => {},
    isAskedFirst: () => true,
    answersGossip: () => true,
    onAnswer: (id, answer) => answers.push({ claimed: answer.has, isThere: has.has(id) }),
  })
  return { outlet, answers }
}

test('a peer that has asked for all that it may gives no receipt by its silence', async () => {
  const clock = new FakeClock()
  const { outlet, answers } = overloadedPeer(clock, 0.55)
  for (const index of range(12_000))
    outlet.send(ownMessage(PUBSUB_TOPIC, encodeWakuMessage(wakuMessage({ payload: String(index) }))))
  await clock.run(30_000)
  const count = (isThere) => answers.filter((answer) => answer.claimed && answer.isThere === isThere).length
  assert.deepEqual([count(true), count(false)], [12_000, 0])
})
