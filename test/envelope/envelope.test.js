import assert from 'node:assert/strict'
import { test } from 'node:test'
import { keccak_256 } from '@noble/hashes/sha3'
import fc from 'fast-check'
import { bloomMatches, bloomOf, goBloomOf } from '../../dist/envelope/bloom.js'
import { Envelope, envelopesIn } from '../../dist/envelope/envelope.js'
import { Sealer } from '../../dist/envelope/sealer.js'
import { assertSurvivesDamage, bytes, fixture, hex, range, SEEDED, sealNow } from '../support/data.js'
import { powBits, rlp, topicBytes } from '../support/legacy-peer.js'

const { envelopes, blooms } = fixture('envelopes.json')
const uint32 = fc.tuple(fc.integer(), fc.nat(31)).map(([value, shift]) => value >>> shift)

test('every recorded envelope has the recorded fields, hash, PoW and bloom', () => {
  assert.equal(envelopes.length, 30)
  for (const recorded of envelopes) {
    const { expiry, ttl, topic, data, nonce, hash, pow, rlp: kept } = new Envelope(bytes(recorded.rlp))
    assert.deepEqual(
      {
        expiry,
        ttl,
        pow,
        topic: hex(topicBytes(topic)),
        dataLength: data.length,
        nonce: String(nonce),
        hash: hex(hash),
        powBits: powBits(pow).toString(16),
        bloom: hex(goBloomOf(topic)),
        rlp: hex(kept),
      },
      recorded,
    )
  }
})

test("every recorded bloom is Go's form, and a filter in either form matches", () => {
  assert.equal(blooms.length, 67)
  for (const recorded of blooms) {
    const topic = bytes(recorded.topic).readUInt32BE()
    assert.equal(hex(goBloomOf(topic)), recorded.bloom)
    assert.ok(bloomMatches(bytes(recorded.bloom), topic) && bloomMatches(bloomOf([topic]), topic))
  }
  assert.deepEqual([goBloomOf(0x01020300)[0], bloomOf([0x01020300])[0]], [0x08, 0x0e])
})

test("a filter matches exactly when it has every bit of Go's form", () => {
  const topic = fc.array(fc.nat(24), { minLength: 4, maxLength: 4 }).map((parts) => Buffer.from(parts).readUInt32BE())
  fc.assert(
    fc.property(topic, fc.array(topic), (asked, others) => {
      const filter = bloomOf(others)
      const expected = goBloomOf(asked).every((byte, index) => (byte & filter[index]) === byte)
      assert.equal(bloomMatches(filter, asked), expected)
    }),
    SEEDED,
  )
})

test("any envelope has the specification's hash and PoW", () => {
  const data = fc.oneof(...[2, 60, 600].map((maxLength) => fc.uint8Array({ maxLength, size: 'max' })))
  const nonces = fc.tuple(fc.bigInt(0n, 2n ** 64n - 1n), fc.bigInt(0n, 64n)).map(([value, shift]) => value >> shift)
  fc.assert(
    fc.property(uint32, uint32, uint32, data, nonces, (expiry, ttl, topic, content, nonce) => {
      const short = rlp([expiry, ttl, topicBytes(topic), content])
      const whole = rlp([expiry, ttl, topicBytes(topic), content, nonce])
      const powHash = keccak_256(Buffer.concat([short, bytes(nonce.toString(16).padStart(16, '0'))]))
      const zeros = 256 - BigInt(`0x${hex(powHash)}`).toString(2).length
      const parsed = new Envelope(whole)
      assert.deepEqual(
        [parsed.expiry, parsed.ttl, parsed.topic, hex(parsed.data), parsed.nonce, parsed.pow, hex(parsed.hash)],
        [expiry, ttl, topic, hex(content), nonce, 2 ** zeros / short.length / ttl, hex(keccak_256(whole))],
      )
      assert.deepEqual(Envelope.from({ expiry, ttl, topic, data: content }, nonce).rlp, whole)
      const [paired, other] = [new Envelope(whole), new Envelope(bytes(envelopes[5].rlp))]
      Envelope.weighAll([paired, other])
      Envelope.hashAll([paired, other])
      assert.deepEqual(
        range(4).map((word) => paired.fingerprint(word)),
        range(4).map((word) => parsed.fingerprint(word)),
      )
      assert.deepEqual([paired.hash, paired.pow, other.pow], [parsed.hash, parsed.pow, envelopes[5].pow])
    }),
    SEEDED,
  )
})

test('a damaged envelope is refused, or has only that one encoding', () => {
  assertSurvivesDamage(
    envelopes.map((recorded) => bytes(recorded.rlp)),
    (data) => {
      const parsed = new Envelope(data)
      assert.equal(hex(Envelope.from(parsed, parsed.nonce).rlp), hex(data))
    },
  )
})

test('an error in a list gives its offset in the packet', () => {
  const packet = rlp([
    [1, 1, topicBytes(1), 1, 1],
    [1, 1, bytes('0102'), 1, 1],
  ])
  assert.throws(() => [...envelopesIn(packet)], { message: 'at byte 14: expected a topic of 4 bytes' })
})

test('sealing finds the smallest nonce with any number of threads', async (t) => {
  const sealers = [1, 2, 3].map((threads) => new Sealer(threads))
  t.after(() => Promise.all(sealers.map((sealer) => sealer.stop())))
  for (const index of range(6)) {
    const fields = { expiry: 1_700_000_000, ttl: 10, topic: index, data: Buffer.alloc(120 + index) }
    const options = { pow: index < 2 ? index / 100 : 80, mark: index }
    const expected = sealNow(fields, options)
    assert.ok(expected.pow >= options.pow)
    for (const sealer of sealers) assert.equal((await sealer.seal(fields, options)).nonce, expected.nonce)
  }
})

test('each of many short seals that begin together gets its own nonce, and one can be given up', async (t) => {
  const [sealer, stop] = [new Sealer(2), new AbortController()]
  t.after(() => sealer.stop())
  const all = range(200).map((topic) => ({ expiry: 1_700_000_000, ttl: 10, topic, data: Buffer.alloc(284) }))
  const seals = all.map((fields) =>
    sealer.seal(fields, { pow: 1, signal: fields.topic === 7 ? stop.signal : undefined }),
  )
  stop.abort(new Error('enough'))
  assert.deepEqual(
    (await Promise.allSettled(seals)).map(({ value, reason }) => value?.nonce ?? reason.message),
    all.map((fields) => sealNow(fields, { pow: 1 }).nonce).with(7, 'enough'),
  )
})

test('a cheap seal passes a costly one, which reports progress and can be stopped', async (t) => {
  const [sealer, stop, tries] = [new Sealer(1), new AbortController(), []]
  t.after(() => sealer.stop())
  const fields = { expiry: 1_700_000_000, ttl: 1, topic: 1, data: Buffer.alloc(1) }
  const costly = sealer.seal(fields, { pow: 2 ** 28, signal: stop.signal, onProgress: (count) => tries.push(count) })
  assert.ok((await sealer.seal(fields, { pow: 1000 })).pow >= 1000)
  stop.abort(new Error('enough'))
  await assert.rejects(costly, /enough/)
  assert.ok(tries[0] > 0)
  await assert.rejects(sealer.seal(fields, { pow: 1e12 }), /lower the PoW/)
})
