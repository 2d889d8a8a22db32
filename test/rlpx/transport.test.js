import assert from 'node:assert/strict'
import { randomBytes } from 'node:crypto'
import { test } from 'node:test'
import fc from 'fast-check'
import { compressSync } from 'snappy'
import { formatEnode } from '../../dist/address/enode.js'
import { parseEnode } from '../../dist/address/parse.js'
import { MalformedError, UserError } from '../../dist/base/errors.js'
import { decompress } from '../../dist/rlpx/compression.js'
import { FrameReader, FrameWriter } from '../../dist/rlpx/frames.js'
import { initiate, respond } from '../../dist/rlpx/handshake.js'
import { decodeDisconnect, decodeHello } from '../../dist/rlpx/p2p.js'
import { assertSurvivesDamage, bytes, damaged, fixture, hex, SEEDED } from '../support/data.js'
import { encodeFrame, frameSecrets, wireOf } from '../support/rlpx.js'

const sessions = fixture('rlpx-sessions.json')

function readAll(reader, chunks) {
  const frames = []
  for (const chunk of chunks) {
    reader.push(Buffer.from(chunk))
    for (let frame = reader.next(2 ** 20); frame !== undefined; frame = reader.next(2 ** 20)) frames.push(frame)
  }
  return frames
}

function cut(data, size) {
  return Array.from({ length: Math.ceil(data.length / size) }, (_, at) => data.subarray(at * size, (at + 1) * size))
}

for (const session of sessions) {
  test(`a recorded session decodes, in chunks of any size: ${session.what}`, async () => {
    const auth = { ephemeralKey: bytes(session.ephemeralKey), nonce: bytes(session.nonce), packet: bytes(session.auth) }
    for (const size of [1, 17, 10_000]) {
      const secrets = await initiate(wireOf(bytes(session.ack)), bytes(session.staticKey), session.remoteId, auth)
      const frames = readAll(new FrameReader(secrets), cut(bytes(session.inbound), size))
      const plain = ({ code, body }) => (code === 0 || session.p2pVersion < 5 ? body : decompress(body, 2 ** 20))
      assert.deepEqual(
        frames.map((frame) => ({ code: frame.code, rlp: hex(plain(frame)) })),
        session.frames,
      )
      const { id, client } = decodeHello(frames[0].body)
      assert.deepEqual([id, client], [session.remoteId, 'Statusd/v0.79'])
    }
  })
}

test('frames of any code and size come back, however the stream is cut', () => {
  const frame = fc.record({
    code: fc.nat(70_000),
    body: fc.uint8Array({ maxLength: 100, size: 'max' }).map(Buffer.from),
  })
  fc.assert(
    fc.property(fc.array(frame), fc.integer({ min: 1, max: 300 }), (frames, size) => {
      const writer = new FrameWriter(frameSecrets())
      const stream = Buffer.concat(frames.map(({ code, body }) => encodeFrame(writer, code, body)))
      const expected = frames.map((each) => ({ ...each }))
      assert.deepEqual(readAll(new FrameReader(frameSecrets()), cut(stream, size)), expected)
    }),
    SEEDED,
  )
})

test('any changed bit of a frame fails a MAC', () => {
  const stream = encodeFrame(new FrameWriter(frameSecrets()), 17, Buffer.alloc(20))
  for (const at of stream.keys()) {
    const changed = stream.map((byte, index) => (index === at ? byte ^ 1 : byte))
    assert.throws(() => readAll(new FrameReader(frameSecrets()), [changed]), /valid MAC/)
  }
})

test('sizes are checked from the header, and from what snappy declares', () => {
  const stream = encodeFrame(new FrameWriter(frameSecrets()), 17, Buffer.alloc(2 ** 20))
  assert.throws(() => readAll(new FrameReader(frameSecrets()), [stream.subarray(0, 32)]), /at most 1048576 bytes/)
  assert.throws(() => decompress(bytes('ffffffff0f00'), 2 ** 24), /at most 16777216 bytes, not 4294967295/)
  assertSurvivesDamage([compressSync(Buffer.alloc(100, 'ab'))], (block) => decompress(block, 1000))
})

test('a damaged handshake is refused', async () => {
  const [{ ack, staticKey }] = sessions
  const property = fc.asyncProperty(damaged([bytes(ack)]), async (packet) => {
    await assert.rejects(respond(wireOf(Buffer.concat([packet, randomBytes(2048)])), bytes(staticKey)), MalformedError)
  })
  await fc.assert(property, { ...SEEDED, numRuns: 100 })
})

test('a damaged Hello is refused, and any Disconnect has a reason', () => {
  assertSurvivesDamage([bytes(sessions[1].frames[0].rlp)], decodeHello)
  fc.assert(
    fc.property(fc.uint8Array(), (body) => decodeDisconnect(Buffer.from(body)).length > 0),
    SEEDED,
  )
})

test('an enode is read as people write it, or refused with the cause', () => {
  const id = sessions[0].remoteId
  assert.deepEqual(parseEnode(` ENODE://${id.toUpperCase()}@[::1]:30303?discport=5\r\n`), {
    id,
    host: '::1',
    port: 30303,
    udpPort: 5,
  })
  assert.throws(() => parseEnode(`enode://${id.slice(1)}@127.0.0.1:1`), /128 hex digits/)
  assert.throws(() => parseEnode(`enode://0${id.slice(1)}@127.0.0.1:1`), /mistyped digit/)
  assert.throws(() => parseEnode(`enode://${id}@127.0.0.1:70000`), /from 1 to 65535/)
  fc.assert(
    fc.property(damaged([Buffer.from(`enode://${id}@127.0.0.1:30303`)]), (text) => {
      try {
        assert.deepEqual(parseEnode(formatEnode(parseEnode(String(text)))), parseEnode(String(text)))
      } catch (error) {
        assert.ok(error instanceof UserError, error)
      }
    }),
    SEEDED,
  )
})
