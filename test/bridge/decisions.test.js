// The pure decisions of delivery, as tables.
import assert from 'node:assert/strict'
import { test } from 'node:test'
import fc from 'fast-check'
import { joinList } from '../../dist/base/rlp.js'
import { legacyRole } from '../../dist/bridge/connect/legacy-parties.js'
import { decodeNotes, encodeNote } from '../../dist/bridge/delivery/notes.js'
import { PeerClocks, voteOf } from '../../dist/bridge/delivery/peer-clocks.js'
import { roleFor, standingOf } from '../../dist/bridge/delivery/recipients.js'
import { Receipts } from '../../dist/bridge/outbox/receipts.js'
import { decodeReceipts, encodeReceipts } from '../../dist/bridge/outbox/records.js'
import { bloomOf } from '../../dist/envelope/bloom.js'
import { NOTES } from '../../fuzz/targets.js'
import { party } from '../support/bridge-rig.js'
import { FakeClock } from '../support/clock.js'
import { assertSurvivesDamage, range, SEEDED, TOPIC } from '../support/data.js'
import { rlp } from '../support/legacy-peer.js'

const flags = (words) => Object.fromEntries(words.split(' ').map((word) => [word, true]))

test('what a legacy peer counts as', () => {
  for (const [client, facts, role] of [
    ['Geth', 'wantsEverything', 'relay'],
    ['Geth', 'isChosen', 'relay'],
    ['Geth', '', 'end-point'],
    ['Statusd', 'light wantsEverything isChosen', 'end-point'],
    ['waku-bridge/v0.1.0', 'wantsEverything', 'relay'],
    ['waku-bridge/v0.1.0', 'wantsEverything takesNotes', 'bridge'],
    ['waku-bridge/v0.1.0/onlooker', 'wantsEverything', 'onlooker'],
  ])
    assert.equal(legacyRole({ client, ...flags(facts) }), role, `${client} ${facts}`)
})

test('what a party counts as for one topic', () => {
  const reach = (relays, endPoints) => ({ relays: bloomOf(relays), endPoints: bloomOf(endPoints) })
  for (const [role, topics, reaches, expected] of [
    ['relay', undefined, [], 'relay'],
    ['end-point', [TOPIC], [], 'end-point'],
    ['end-point', [0x01020304], [], undefined],
    ['bridge', undefined, [], undefined],
    ['bridge', undefined, [reach([0x01020304], [])], undefined],
    ['bridge', undefined, [reach([], [TOPIC])], 'end-point'],
    ['bridge', undefined, [reach([], [TOPIC]), reach([TOPIC], [])], 'relay'],
  ])
    assert.equal(roleFor(TOPIC, party('name', role, topics), reaches), expected)
})

test('when a message has been delivered', () => {
  const from = (role, more) => ({ by: role, role, evidence: 'ping', ...more })
  for (const [receipts, present, reason, delivered] of [
    [[], '', 'no-recipient', false],
    [[from('onlooker')], '', 'no-recipient', false],
    [[from('end-point', { evidence: 'declined' })], 'endPoint', 'no-receipt', false],
    [[from('end-point')], '', 'end-point-has-it', true],
    [[from('end-point')], 'endPoint awaitsRelay', 'no-relay', false],
    [[from('end-point')], 'endPoint relay', 'no-receipt', false],
    [[from('relay', { doubted: true })], 'relay', 'no-receipt', false],
    [[from('relay')], 'awaitsRelay', 'relay-has-it', true],
  ])
    assert.deepEqual(standingOf(Receipts.of(receipts), flags(present)), { delivered, reason })
})

test("what one peer's times say about our clock", () => {
  for (const [seconds, isExact, vote] of [
    [[35], false, 'behind'],
    [[35, 1], false, 'right'],
    [[-35], false, undefined],
    [[-35], true, 'ahead'],
    [range(8).map(() => -35), false, 'ahead'],
    [range(8).map((index) => -60 + index), false, undefined],
  ])
    assert.equal(voteOf(seconds.map((each) => ({ offset: 1000 * each, isExact }))), vote, String(seconds))
})

test('strangers cannot outvote a static peer about the time, and a false alarm passes', () => {
  const [clock, ended] = [new FakeClock(), []]
  const clocks = new PeerClocks(clock, (_, wasSet) => ended.push(wasSet))
  for (const name of ['a', 'b']) clocks.onReading(party(name, 'relay'), clock.now() + 60_000, false)
  assert.equal(clocks.skew.seconds, 60)
  clocks.onReading({ ...party('hub', 'relay'), isStatic: true }, clock.now(), false)
  assert.deepEqual([clocks.skew, ended], [undefined, [false]])
})

test("a user's wrong clock is not taken for ours", () => {
  const clock = new FakeClock()
  const clocks = new PeerClocks(clock, () => {})
  clocks.onReading(party('client', 'end-point'), clock.now() + 60_000, false)
  assert.equal(clocks.skew, undefined)
  for (const _ of range(8)) {
    clock.advance(1000)
    clocks.onReading(party('hub', 'relay'), clock.now() - 15_000, false)
  }
  assert.equal(clocks.skew.seconds, -15)
  clocks.onConfirmation()
  clocks.judge()
  assert.equal(clocks.skew, undefined)
})

test('notes come back as they went, later kinds are passed over, and damage is refused', () => {
  const packet = joinList([rlp([9, 'later']), ...NOTES.map(encodeNote)])
  assert.deepEqual(decodeNotes(packet), NOTES)
  assertSurvivesDamage([packet], decodeNotes)
})

test('messages share the receipts of many parties, in whatever order those answer', () => {
  const names = range(200).map((index) => `subscriber ${index}`)
  const answered = (order) =>
    order.reduce((all, by) => all.with({ by, role: 'end-point', evidence: 'handed' }), Receipts.NONE)
  const [first, second] = [answered(names), answered(names.toReversed())]
  assert.deepEqual(
    second.list().map(({ by }) => by),
    names.toReversed(),
  )
  assert.equal(new Set([...first.list(), ...second.list()]).size, names.length)
  const changed = first.with({ by: names[0], role: 'relay', evidence: 'echo' })
  assert.deepEqual([first.from(names[0]).evidence, changed.from(names[0]).evidence], ['handed', 'echo'])
  assert.deepEqual([first.isWith('relay'), changed.isWith('relay')], [false, true])
})

test('stored receipts are found by the whole name, and damage is refused', () => {
  const key = Buffer.from('rkey')
  const stored = (names) =>
    encodeReceipts(key, Receipts.of(names.map((by) => ({ by, role: 'end-point', evidence: 'handed' }))))
  const check = (names) => names.every((name) => decodeReceipts(key, stored(names)).from(name)?.evidence === 'handed')
  fc.assert(fc.property(fc.array(fc.string({ minLength: 1, maxLength: 128 })), check), SEEDED)
  assertSurvivesDamage([stored(['archive'])], (bytes) => decodeReceipts(key, bytes))
})
