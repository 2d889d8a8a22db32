import assert from 'node:assert/strict'
import { createHash } from 'node:crypto'
import { test } from 'node:test'
import fc from 'fast-check'
import {
  crossable,
  expectedTries,
  markOf,
  restoreEnvelope,
  sealingOrder,
  sendingTime,
  toWakuMessage,
} from '../../dist/bridge/mapping.js'
import { decodeRecord, encodeRecord } from '../../dist/bridge/outbox/records.js'
import { bitsFor, Envelope } from '../../dist/envelope/envelope.js'
import { shortRlp } from '../../dist/envelope/fields.js'
import { assertSurvivesDamage, bytes, fixture, hex, SEEDED, sealNow, TOPIC, wakuMessage } from '../support/data.js'

const NOW = 1_700_000_000
const stamped = (seconds) => wakuMessage({ timestamp: BigInt(seconds) * 1_000_000_000n + 999n })

test('expiry 1700000060 with ttl 60 has the timestamp 1700000000000000000, and its ttl and nonce in meta', () => {
  const made = Envelope.from({ expiry: 1_700_000_060, ttl: 60, topic: 0xab0001, data: bytes('c0ffee') }, 258n)
  assert.deepEqual(toWakuMessage(made), {
    payload: bytes('c0ffee'),
    contentTopic: '/waku/1/0x00ab0001/rfc26',
    version: 1,
    timestamp: 1_700_000_000_000_000_000n,
    meta: bytes('776b31650000003c0000000000000102'),
  })
  assert.equal(toWakuMessage(made, false).meta, undefined)
})

test('meta restores every recorded envelope', () => {
  for (const recorded of fixture('envelopes.json').envelopes) {
    const original = new Envelope(bytes(recorded.rlp))
    assert.equal(hex(restoreEnvelope(toWakuMessage(original), original.topic).hash), recorded.hash)
  }
})

test('any meta and timestamp restore an envelope or nothing', () => {
  const meta = fc.uint8Array({ minLength: 11, maxLength: 13 }).map((rest) => Buffer.concat([Buffer.from('wk1e'), rest]))
  fc.assert(
    fc.property(meta, fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n), (content, timestamp) => {
      const restored = restoreEnvelope(wakuMessage({ meta: content, timestamp }), TOPIC)
      if (restored !== undefined) assert.deepEqual(toWakuMessage(restored).meta, content)
    }),
    SEEDED,
  )
})

test('a message crosses with hex in either case, and a version that is absent, 0 or 1', () => {
  for (const version of [undefined, 0, 1]) {
    const message = wakuMessage({ version, contentTopic: '/waku/1/0x007F80fF/rfc26' })
    assert.deepEqual(crossable(message), { crosses: true, topic: TOPIC })
  }
  assert.equal(crossable(wakuMessage({ version: 2 })).reason, 'other-version')
})

test('a fresh message keeps its time, and any other moves by steps of half the ttl', () => {
  assert.deepEqual(
    [2, 0, -12, -13, 3, -1000].map((lead) => sendingTime(stamped(NOW + lead), 30, NOW) - NOW),
    [2, 0, -12, 2, -12, -10],
  )
  assert.equal(sendingTime(wakuMessage({ timestamp: undefined }), 30, NOW), 1_699_999_995)
})

test('a sealed envelope has the payload as its data, the mark, and PoW for 11 s more', () => {
  const [message, rules] = [stamped(NOW), { ttl: 30, pow: 0.2, mark: markOf('/waku/2/rs/16/32') }]
  const sealed = sealNow(...sealingOrder(message, TOPIC, NOW, rules))
  assert.deepEqual([sealed.data, sealed.expiry, sealed.ttl], [message.payload, NOW + 30, 30])
  assert.equal(sealed.nonce >> 32n, createHash('sha256').update('/waku/2/rs/16/32').digest().readBigUInt64BE() >> 32n)
  assert.ok(sealed.powFor(41) >= 0.2)
})

test('the expected tries are those of the envelope that would be sealed', () => {
  const size = fc.oneof(fc.nat(300), fc.integer({ min: 65_500, max: 65_550 }))
  fc.assert(
    fc.property(size, fc.nat(255), fc.integer({ min: 2, max: 86_400 }), (length, byte, ttl) => {
      const message = wakuMessage({ payload: Buffer.alloc(length, byte) })
      const encoded = shortRlp({ expiry: NOW, ttl, topic: TOPIC, data: message.payload }).length
      // With these two, one byte more or less changes the result.
      for (const pow of [1024 / encoded / (ttl + 11), 1024 / (encoded - 0.5) / (ttl + 11)])
        assert.equal(expectedTries(message, { ttl, pow }), 2 ** bitsFor(pow, encoded, ttl + 11))
    }),
    SEEDED,
  )
})

test('journal records keep the layout of format 1, and any damage is found', () => {
  const key = Buffer.from('m0123456789abcdef')
  const waiting = { direction: 'v2_to_v1', sequence: 5, queuedAt: 1000 * NOW, expiry: NOW, data: bytes('abcd') }
  const samples = [{ until: NOW }, waiting].map((record) => encodeRecord(key, record))
  assert.deepEqual(
    samples.map((sample) => hex(sample.subarray(4))),
    ['0200006553f100', '01000000000005018bcfe568006553f100abcd'],
  )
  assert.deepEqual(decodeRecord(key, samples[1]), waiting)
  assertSurvivesDamage(samples, (data) =>
    assert.ok(decodeRecord(key, data) && samples.some((each) => each.equals(data))),
  )
})
