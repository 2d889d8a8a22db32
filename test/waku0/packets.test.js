import assert from 'node:assert/strict'
import { test } from 'node:test'
import { RLP } from '@ethereumjs/rlp'
import { keccak_256 } from '@noble/hashes/sha3'
import fc from 'fast-check'
import { envelopesIn } from '../../dist/envelope/envelope.js'
import { DIALECTS } from '../../dist/waku0/dialects/index.js'
import { DEFAULT_LEGACY_LIMITS as LIMITS } from '../../dist/waku0/limits.js'
import { decodeBatchAck, decodeMessageResponse, encodeMessageResponse } from '../../dist/waku0/packets.js'
import { assertSurvivesDamage, bytes, fixture, hex, SEEDED, TOPIC } from '../support/data.js'
import { optionList, powBits, rlp, topicBytes } from '../support/legacy-peer.js'

const NONE = { ip: 0, peer: 0, topic: 0 }
const FULL = { pow: 0.002, light: false, confirmations: true }
const LIMITED = { ...FULL, bloom: Buffer.alloc(64, 0xff), packetLimits: { ip: 100, peer: 50, topic: 0 } }
const LIGHT = { pow: 0.002, light: true, confirmations: false, packetLimits: NONE }
const BLOOM = { bloom: Buffer.concat([bytes('08')], 64) }
const TOPICS = { topicInterest: [TOPIC, 0x01020300] }
const LIGHT_1 = { ...LIGHT, byteLimits: NONE }
const RECORDED_OPTIONS = {
  'waku/0': [LIMITED, { pow: 0.5 }, LIGHT, TOPICS, LIGHT, BLOOM],
  'waku/1': [
    { ...LIMITED, byteLimits: { ip: 2 ** 21, peer: 2 ** 20, topic: 0 } },
    ...[{ pow: 0.5 }, LIGHT_1, TOPICS, LIGHT_1, BLOOM],
  ],
  'shh/6': [{ ...FULL, bloom: Buffer.alloc(0), packetLimits: NONE }, { pow: 0.5 }, BLOOM],
}

for (const dialect of DIALECTS) {
  const packets = fixture('packets.json')
    .filter(({ cap }) => cap === dialect.id)
    .map(({ code, rlp: digits }) => ({ code, body: bytes(digits) }))
  const withCode = (...codes) => packets.filter(({ code }) => codes.includes(code))
  const decode = ({ code, body }) =>
    code === 0 ? dialect.decodeStatus(body, LIMITS) : dialect.decodeUpdate(code, body, LIMITS)

  test(`${dialect.id}: every recorded Status and update decodes, and is written back to the byte`, () => {
    const recorded = withCode(0, 2, 3, 22)
    assert.deepEqual(recorded.map(decode), RECORDED_OPTIONS[dialect.id])
    for (const { code, body } of recorded) {
      const options = decode({ code, body })
      if (code === 0) assert.deepEqual(dialect.encodeStatus(options), body)
      else assert.deepEqual(dialect.encodeUpdate(options), [{ code, rlp: body }])
    }
  })

  test(`${dialect.id}: every recorded list of envelopes and confirmation decodes`, () => {
    for (const { body } of withCode(1, 127)) {
      assert.deepEqual(
        [...envelopesIn(body)].map((each) =>
          rlp([each.expiry, each.ttl, topicBytes(each.topic), each.data, each.nonce]),
        ),
        RLP.decode(body).map(rlp),
      )
    }
    const [, good, bad] = withCode(1).map(({ body }) => body)
    const [first, second] = withCode(12).map(({ body }) => decodeMessageResponse(body))
    assert.deepEqual([hex(first.batch), first.errors], [hex(keccak_256(good)), []])
    assert.deepEqual(decodeBatchAck(withCode(11)[0].body), first.batch)
    assert.deepEqual(
      second.errors.map(({ hash, code }) => [hash, code]),
      [...envelopesIn(bad)].map(({ hash }) => [hash, dialect.name === 'shh' ? 37 : 21]),
    )
    assert.deepEqual(encodeMessageResponse(second), withCode(12)[1].body)
  })

  test(`${dialect.id}: damaged packets are refused as malformed`, () => {
    for (const { code, body } of withCode(0, 2, 3, 22))
      assertSurvivesDamage([body], (data) => decode({ code, body: data }))
    assertSurvivesDamage([withCode(12)[1].body], decodeMessageResponse)
    assertSurvivesDamage([withCode(1)[0].body], (data) => [...dialect.decodeP2pMessage(data)])
  })

  test(`${dialect.id}: a PoW that is NaN, infinite or negative is refused`, () => {
    for (const pow of [Number.NaN, Infinity, -1]) {
      const update = dialect.name === 'shh' ? [2, powBits(pow)] : [22, optionList(dialect.id, { pow })]
      assert.throws(() => decode({ code: update[0], body: rlp(update[1]) }), /finite PoW/)
    }
  })

  if (dialect.name === 'shh') continue

  test(`${dialect.id}: options apply in any order, after an unknown key`, () => {
    const given = { pow: 3, bloom: Buffer.alloc(64, 1), light: true, confirmations: true }
    const list = optionList(dialect.id, { ...given, limits: [1, 2, 3], topics: [7], byteLimits: [4, 5, 6] })
    const expected = { ...given, packetLimits: { ip: 1, peer: 2, topic: 3 }, topicInterest: [7] }
    fc.assert(
      fc.property(fc.shuffledSubarray(list, { minLength: list.length }), (shuffled) => {
        const options = [[99, ['anything']], ...shuffled]
        assert.deepEqual(
          dialect.decodeStatus(rlp(dialect.version === 0 ? [0, options] : options), LIMITS),
          dialect.version === 0 ? expected : { ...expected, byteLimits: { ip: 4, peer: 5, topic: 6 } },
        )
      }),
      SEEDED,
    )
  })
}
