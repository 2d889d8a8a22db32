import assert from 'node:assert/strict'
import { test } from 'node:test'
import { joinList } from '../../dist/base/rlp.js'
import { Envelope } from '../../dist/envelope/envelope.js'
import { Keccak, keccak256 } from '../../dist/keccak/index.js'
import { ByteStore } from '../../dist/waku0/byte-store.js'
import { EnvelopeIndex } from '../../dist/waku0/envelope-index.js'
import { HashingReader } from '../../dist/waku0/hashing-reader.js'
import { Pool } from '../../dist/waku0/pool.js'
import { range, seededRandom } from '../support/data.js'

const numbered = (number, size = 2, expiry = 10) =>
  Envelope.from({ expiry, ttl: 1, topic: number, data: Buffer.alloc(size, number) }, BigInt(number) ** 4n)

test('the index finds what a Map finds, as it grows and has entries taken out', () => {
  const [index, slots, random] = [new EnvelopeIndex(), new Map(), seededRandom(1)]
  const envelopes = range(4000).map((number) => numbered(number))
  for (const _ of range(40_000)) {
    const slot = 1 + Math.floor(random() * envelopes.length)
    const envelope = envelopes[slot - 1]
    assert.equal(index.find(envelope), slots.get(envelope))
    if (slots.delete(envelope)) index.delete(slot)
    else {
      index.add(slot, envelope)
      slots.set(envelope, slot)
    }
  }
  assert.equal(index.size, slots.size)
})

test('a few long-lived envelopes among many short-lived keep their bytes, and little memory', () => {
  const [store, kept, random] = [new ByteStore(), new Map(), seededRandom(2)]
  const passing = []
  for (const slot of range(30_000)) {
    const bytes = Buffer.alloc(1 + Math.floor(random() * (slot % 97 === 0 ? 40_000 : 2000)), `${slot},`)
    store.add(slot, bytes)
    if (slot % 50 === 0) kept.set(slot, bytes)
    else passing.push(slot)
    if (passing.length > 300) store.delete(passing.shift())
  }
  const expected = Buffer.concat([...kept.values()])
  const copied = Buffer.alloc(expected.length)
  store.copy([...kept.keys()], copied, 0)
  assert.ok(copied.equals(expected))
  // 35 MB have passed through.
  assert.ok(store.allocated < 3 * 2 ** 20, `${store.allocated} bytes`)
})

test('a snapshot of the pool tells a slot that has been emptied or used again', () => {
  const pool = new Pool(2 ** 20, () => {})
  for (const expiry of [1, 2, 9]) pool.add(numbered(expiry, 2, expiry), 1)
  const { slots, isUnchanged } = pool.snapshot()
  pool.expire(5)
  pool.add(numbered(100), 1)
  assert.deepEqual([...slots].map(isUnchanged), [false, false, true])
})

test('a packet of any sizes is read with the hashes and PoW of each envelope alone, up to a broken one', () => {
  const sizes = [...range(700), 49_000, 20_000, 65_520, 1, 200_000, 0]
  const envelopes = sizes.map((size, number) => numbered(number, size))
  const packet = joinList(envelopes.map(({ rlp }) => rlp))
  const facts = ({ key, pow }) => [key, pow]
  const readAll = (reader, into) => {
    for (let next = reader.next(); !next.done; next = reader.next()) into.push(facts(next.value))
    return into
  }
  const hash = new Keccak()
  assert.deepEqual(readAll(new HashingReader(packet, ({ topic }) => topic % 3 > 0, hash), []), envelopes.map(facts))
  assert.deepEqual(hash.digest(), keccak256(packet))

  const before = []
  const broken = joinList([envelopes[0].rlp, envelopes[1].rlp, Buffer.of(0xc0), envelopes[2].rlp])
  assert.throws(() => readAll(new HashingReader(broken, () => true), before), /expected the expiry/)
  assert.deepEqual(before, envelopes.slice(0, 2).map(facts))
})
