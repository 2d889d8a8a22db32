// The parsers between a socket and a message, against libp2p's own encoders and against damage.
import '../../dist/waku2/polyfill.js'
import assert from 'node:assert/strict'
import { once } from 'node:events'
import { test } from 'node:test'
import { RPC } from '@libp2p/gossipsub/message'
import { multiaddrConnectionPair } from '@libp2p/utils'
import { yamux as theirYamux } from '@libp2p/yamux'
import fc from 'fast-check'
import protobuf from 'protobufjs'
import { toKey } from '../../dist/base/bytes.js'
import { Decoded, encode } from '../../dist/waku2/codec.js'
import { FrameCutter, KEPT_START, prefixed } from '../../dist/waku2/frames.js'
import { encodeWakuMessage, flawInEncoding } from '../../dist/waku2/message.js'
import { messageType } from '../../dist/waku2/protobuf.js'
import { controlFrame, controlFrames, decodeRpc } from '../../dist/waku2/relay/rpc.js'
import { MUXERS } from '../../dist/waku2/transport/muxers.js'
import { gossipFrame } from '../../fuzz/targets.js'
import { assertSurvivesDamage, bytes, hex, range, SEEDED, wakuMessage } from '../support/data.js'
import { until } from '../support/inbox.js'

const buffers = (maxLength) => fc.uint8Array({ maxLength, size: 'max' }).map((each) => Buffer.from(each))
const cuts = fc.array(fc.integer({ min: 1, max: 300 }), { minLength: 1 })

function* chunksOf(whole, sizes) {
  for (let at = 0, index = 0; at < whole.length; at += sizes[index++ % sizes.length])
    yield whole.subarray(at, at + sizes[index % sizes.length])
}

test('frames come out the same however they are cut into chunks, and of one that is too large only the start', () => {
  const check = (frames, sizes) => {
    const found = []
    const cutter = new FrameCutter(400, (frame) => found.push(frame))
    for (const chunk of chunksOf(Buffer.concat(frames.map(prefixed)), sizes)) cutter.push(chunk)
    const expected = frames.map((each) => ({
      bytes: each.length > 400 ? each.subarray(0, KEPT_START) : each,
      isTooLarge: each.length > 400,
    }))
    assert.deepEqual([found, cutter.isWithinFrame], [expected, false])
  }
  fc.assert(fc.property(fc.array(buffers(600)), cuts, check), SEEDED)
  assert.throws(() => new FrameCutter(400, () => {}).push(bytes('ffffffff0f')), /at most 400 bytes/)
})

test('every kind of field is written as protobufjs writes it, and comes back', () => {
  const theirs = protobuf
    .parse(`syntax = "proto3"; message All {
      optional string a = 1; optional bytes b = 2; optional bool c = 3; optional uint32 d = 4; optional uint64 e = 5;
      optional sint64 f = 6; repeated uint32 g = 7 [packed = false]; repeated uint32 h = 8; repeated string i = 300; }`)
    .root.resolveAll()
    .lookupType('All')
  const ours = messageType({
    a: [1, 'string'],
    b: [2, 'bytes'],
    c: [3, 'bool'],
    d: [4, 'uint32'],
    e: [5, 'uint64'],
    f: [6, 'sint64'],
    g: [7, 'uint32', 'repeated'],
    h: [8, 'uint32', 'packed'],
    i: [300, 'string', 'repeated'],
  })
  const [text, uint32] = [fc.string({ unit: 'grapheme' }), fc.integer({ min: 0, max: 2 ** 32 - 1 })]
  const fields = fc.record({
    a: text,
    b: buffers(200),
    c: fc.boolean(),
    d: uint32,
    e: fc.bigInt(0n, 2n ** 64n - 1n),
    f: fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n),
    g: fc.array(uint32),
    h: fc.array(uint32),
    i: fc.array(text),
  })
  const check = (given) => {
    const written = encode(ours, given)
    assert.equal(
      hex(written),
      hex(theirs.encode(theirs.fromObject({ ...given, e: `${given.e}`, f: `${given.f}` })).finish()),
    )
    const read = new Decoded(ours, written)
    assert.deepEqual(
      [read.text('a'), read.bytes('b'), read.isTrue('c'), read.number('d'), read.bigint('e'), read.bigint('f')],
      [given.a, given.b, given.c, given.d, given.e, given.f],
    )
    assert.deepEqual([read.numbers('g'), read.numbers('h'), read.texts('i')], [given.g, given.h, given.i])
  }
  fc.assert(fc.property(fields, check), SEEDED)
})

test('no message that we encode has a flaw in its encoding', () => {
  const message = fc.record({
    payload: buffers(300),
    version: fc.nat(),
    timestamp: fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n),
  })
  fc.assert(
    fc.property(message, (fields) => flawInEncoding(encodeWakuMessage(wakuMessage(fields))) === undefined),
    SEEDED,
  )
})

const topic = fc.constantFrom('a', '/waku/2/rs/0/0')
const ids = fc.array(buffers(32).map(toKey), { minLength: 1, maxLength: 60, size: 'max' })
const controls = fc.record({
  subscriptions: fc.array(fc.record({ pubsubTopic: topic, isOn: fc.boolean() }, { noNullPrototype: true })),
  ihave: fc.array(fc.record({ pubsubTopic: topic, ids }, { noNullPrototype: true })),
  iwant: ids,
  graft: fc.array(topic),
  prune: fc.array(fc.record({ pubsubTopic: topic, backOffSeconds: fc.integer({ min: 1 }) }, { noNullPrototype: true })),
})

test('gossipsub reads the control frames that we write, and we read them as it writes them', () => {
  const check = (control) => {
    const read = RPC.decode(controlFrame(control))
    assert.deepEqual(read.control.iwant[0].messageIDs.map(toKey), control.iwant)
    assert.deepEqual(decodeRpc(RPC.encode(read)).control, { ...control, idontwant: [] })
  }
  fc.assert(fc.property(controls, check), { ...SEEDED, numRuns: 60 })
  assertSurvivesDamage([gossipFrame(10)], decodeRpc)
})

test('a control frame that is too large is cut up, and loses nothing', () => {
  const entriesOf = ({ subscriptions, ihave, iwant, graft, prune }) => [
    subscriptions,
    ihave.flatMap(({ pubsubTopic, ids }) => ids.map((id) => pubsubTopic + id)),
    iwant,
    graft,
    prune,
  ]
  const check = (control) => {
    const frames = controlFrames(control, 500)
    const parts = frames.map((frame) => entriesOf(decodeRpc(frame).control))
    assert.ok(frames.every(({ length }) => length <= 500))
    assert.deepEqual(
      range(5).map((kind) => parts.flatMap((part) => part[kind])),
      entriesOf(control),
    )
  }
  fc.assert(fc.property(controls, check), { ...SEEDED, numRuns: 40 })
})

test('a frame with too many ids loses them, and keeps its messages', () => {
  for (const kind of ['ihave', 'iwant']) {
    const [within, beyond] = [5000, 5001].map((count) => decodeRpc(gossipFrame(count, kind)))
    assert.deepEqual(
      [within.control[kind].length > 0, beyond.control[kind], beyond.messages],
      [true, [], within.messages],
    )
  }
})

/** Our yamux on the inbound end of a connection. */
function ourEnd() {
  const [outbound, inbound] = multiaddrConnectionPair({ delay: 0 })
  return { outbound, inbound, muxer: MUXERS[0]().createStreamMuxer(inbound) }
}

function yamuxFrame(type, flags, streamId, data, length = data.length) {
  const header = Buffer.of(0, type, 0, flags, 0, 0, 0, 0, 0, 0, 0, 0)
  header.writeUInt32BE(streamId, 4)
  header.writeUInt32BE(length, 8)
  return Buffer.concat([header, data])
}

test("yamux carries more than its windows each way, with libp2p's own at the other end", async () => {
  const { outbound, muxer } = ourEnd()
  muxer.addEventListener('stream', async ({ detail: stream }) => {
    stream.protocol = '/echo'
    for await (const chunk of stream) stream.send(chunk)
    await stream.close()
  })
  const stream = await theirYamux({ enableKeepAlive: false })().createStreamMuxer(outbound).createStream()
  const sent = Buffer.alloc(10 * 2 ** 20, 'a pattern of odd length')
  const back = []
  stream.send(sent)
  void stream.close()
  for await (const chunk of stream) back.push(chunk.subarray())
  assert.ok(Buffer.concat(back).equals(sent))
})

test('yamux reads frames however they are cut, and data before the FIN that comes with it', async () => {
  const check = async (parts, sizes) => {
    const { inbound, muxer } = ourEnd()
    const flagsOf = (index) => (index === 0 ? 1 : 0) | (index === parts.length - 1 ? 4 : 0)
    const opened = once(muxer, 'stream')
    for (const chunk of chunksOf(
      Buffer.concat(parts.map((part, index) => yamuxFrame(0, flagsOf(index), 1, part))),
      sizes,
    ))
      inbound.onData(chunk)
    const read = []
    for await (const chunk of (await opened)[0].detail) read.push(chunk.subarray())
    assert.equal(hex(Buffer.concat(read)), hex(Buffer.concat(parts)))
  }
  await fc.assert(fc.asyncProperty(fc.array(buffers(500), { minLength: 1 }), cuts, check), { ...SEEDED, numRuns: 100 })
})

test("yamux stays within nwaku's first window, and ends a peer that exceeds ours or sends nonsense", async () => {
  const { outbound, muxer } = ourEnd()
  let received = 0
  outbound.addEventListener('message', ({ data }) => {
    received += data.byteLength
  })
  const stream = await muxer.createStream()
  stream.send(Buffer.alloc(300_000))
  await until(() => received >= 256_000)
  assert.equal(stream.writeBufferLength, 44_000)
  for (const frame of [
    yamuxFrame(0, 1, 1, Buffer.alloc(262_145)),
    yamuxFrame(0, 1, 2, bytes('00')),
    Buffer.alloc(12, 9),
  ]) {
    const { inbound } = ourEnd()
    inbound.onData(frame)
    assert.equal(inbound.status, 'aborted')
  }
})

test('limit: what a connection holds for streams that nobody reads yet', () => {
  const { inbound } = ourEnd()
  const statuses = range(12).map((index) => {
    inbound.onData(yamuxFrame(0, 1, 2 * index + 1, Buffer.alloc(200_000)))
    return inbound.status
  })
  assert.equal(statuses.indexOf('aborted'), 10)
})

test('credit from a peer that does not read moves nothing past the full socket', async () => {
  const { inbound, muxer } = ourEnd()
  const stream = await muxer.createStream()
  inbound.onMuxerNeedsDrain()
  stream.send(Buffer.alloc(2 ** 20))
  for (const _ of range(20)) await inbound.onData(yamuxFrame(1, 0, 2, bytes(''), 100_000))
  assert.ok(inbound.writeBufferLength < 70_000)
})
