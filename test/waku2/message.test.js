import assert from 'node:assert/strict'
import { test } from 'node:test'
import { RPC } from '@libp2p/gossipsub/message'
import fc from 'fast-check'
import protobuf from 'protobufjs'
import { parseMultiaddrs } from '../../dist/waku2/address.js'
import { decodeWakuMessage, encodeWakuMessage, frameSize, messageHash } from '../../dist/waku2/message.js'
import { decodeMetadata, encodeMetadata } from '../../dist/waku2/metadata/index.js'
import { autoshard, networkOf } from '../../dist/waku2/sharding.js'
import { assertSurvivesDamage, bytes, hex, range, SEEDED, wakuMessage } from '../support/data.js'

const SPECIFIED = protobuf
  .parse(`syntax = "proto3";
    message WakuMessage {
      bytes payload = 1; string content_topic = 2; optional uint32 version = 3; optional sint64 timestamp = 10;
      optional bytes meta = 11; optional bytes rate_limit_proof = 21; optional bool ephemeral = 31;
    }`)
  .root.lookupType('WakuMessage')

test("the deterministic hash has the specification's four values", () => {
  const common = { payload: bytes('010203045445535405060708'), contentTopic: '/waku/2/default-content/proto' }
  const meta = Buffer.from('super-secret')
  assert.deepEqual(
    [{ meta }, { meta: Buffer.from(range(64)) }, {}, { meta, payload: bytes('') }].map((fields) =>
      hex(messageHash('/waku/2/default-waku/proto', { ...common, timestamp: 0x175789bfa23f8400n, ...fields })),
    ),
    [
      '64cce733fed134e83da02b02c6f689814872b1a0ac97ea56b76095c3c72bfe05',
      '7158b6498753313368b9af8f6e0a0a05104f68f972981da42a43bc53fb0c1b27',
      'a2554498b31f5bcdfcbf7fa58ad1c2d45f0254f3f8110a85588ec3cf10720fd8',
      '483ea950cb63f9b9d6926b262bb36194d3f40a0463ce8446228350bd44e96de4',
    ],
  )
})

test('every field is written as protobufjs writes it and comes back, and one that is absent stays absent', () => {
  const content = fc.uint8Array().map(Buffer.from)
  const fields = {
    payload: content,
    contentTopic: fc.string({ unit: 'grapheme' }),
    version: fc.integer({ min: 0, max: 2 ** 32 - 1 }),
    timestamp: fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n),
    meta: content,
    rateLimitProof: content,
    ephemeral: fc.boolean(),
  }
  fc.assert(
    fc.property(fc.record(fields, { requiredKeys: ['payload', 'contentTopic'] }), (message) => {
      assert.deepEqual(decodeWakuMessage(encodeWakuMessage(message)), { ...message })
      const { payload, contentTopic, timestamp } = message
      const empty = { payload: payload.length > 0 ? payload : undefined, contentTopic: contentTopic || undefined }
      const theirs = SPECIFIED.fromObject({ ...message, ...empty, timestamp: timestamp?.toString() })
      assert.equal(hex(encodeWakuMessage(message)), hex(SPECIFIED.encode(theirs).finish()))
    }),
    SEEDED,
  )
})

test('a damaged message or metadata is refused as malformed', () => {
  assertSurvivesDamage([encodeWakuMessage(wakuMessage({ payload: 'abc', timestamp: 2n ** 60n }))], decodeWakuMessage)
  assertSurvivesDamage([Buffer.from(encodeMetadata({ clusterId: 16, shards: [32, 300] }))], decodeMetadata)
  assert.throws(() => decodeWakuMessage(bytes('0a01611201ff')), /at byte 5: .*UTF-8/)
})

test('metadata has the cluster even when it is 0, and the shards in both fields', () => {
  assert.equal(hex(encodeMetadata({ clusterId: 0, shards: [1, 2] })), '0800100110021a020102')
  assert.deepEqual(
    ['08101020', '08101a0120', '0810'].map((digits) => decodeMetadata(bytes(digits))),
    [
      { clusterId: 16, shards: [32] },
      { clusterId: 16, shards: [32] },
      { clusterId: 16, shards: [] },
    ],
  )
  assert.throws(() => decodeMetadata(bytes('08')), { name: 'MalformedError' })
})

test("a message's frame is counted as gossipsub writes it", () => {
  const frameOf = (...sizes) =>
    RPC.encode({ messages: sizes.map((size) => ({ topic: 't', data: Buffer.alloc(size) })) })
  assert.deepEqual(
    [frameSize('t', 100), frameSize('t', 150_000)],
    [frameOf(100).length + 1, frameOf(150_000).length + 3],
  )
})

test('a field that ends within a varint is named in the error', () => {
  assert.throws(() => decodeWakuMessage(bytes('1880')), /expected the field version as a whole varint/)
  assert.throws(() => decodeWakuMessage(bytes('0a80')), /expected the length of the field payload as a whole varint/)
})

test('cluster 1 is refused in either spelling, and autosharding follows 51/WAKU2-RELAY-SHARDING', () => {
  assert.throws(() => networkOf(1, 0), /RLN/)
  assert.throws(() => networkOf(0, 0, '/waku/2/rs/1/3'), /RLN/)
  assert.deepEqual([autoshard('/myapp/1/latest/proto', 8), autoshard('/0/toychat/2/huilong/proto', 8)], [0, 3])
})

test('a mistyped multiaddr gets the form to write', () => {
  for (const text of ['127.0.0.1:9000', '/ip4/127.0.0.1/tcp/9000', '/ip4/1.2.3/tcp/1/p2p/x', '/ip4/1.2.3.4/udp/1'])
    assert.throws(() => parseMultiaddrs(text), /write it as \/ip4/)
})
