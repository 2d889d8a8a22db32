import assert from 'node:assert/strict'
import { test } from 'node:test'
import fc from 'fast-check'
import { TextAssembler } from '../../dist/cli/input/objects.js'
import { decodeWakuMessage, encodeWakuMessage } from '../../dist/index.js'
import { assertSurvivesDamage, bytes, CONTENT_TOPIC, envelope, hex, SEEDED, wakuMessage } from '../support/data.js'
import { cli, jsonLines } from '../support/process.js'

const NWAKU = `{"payload":"aGk=","contentTopic":"${CONTENT_TOPIC}","version":1,"timestamp":1700000000123456789,"ephemeral":false}`

function read(text) {
  const assembler = new TextAssembler()
  return [...text.split('\n').flatMap((line) => [...assembler.push(line)]), ...assembler.end()].map((piece) => {
    if (piece.bytes instanceof Error) throw piece.bytes
    return piece.bytes
  })
}

test("nwaku's JSON is read with every digit: alone, listed, spread over lines, or in a store's answer", async () => {
  const input = [
    NWAKU,
    `[${NWAKU},${NWAKU}]`,
    `[\n  ${NWAKU.replace(/[{,]/g, '$&\r\n ')}\n]`,
    `{"statusCode":200,"messages":[{"messageHash":"0x01","message":${NWAKU}}]}`,
  ].join('\n')
  const { stdout, stderr } = await cli(['inspect', '--json'], { input })
  assert.deepEqual(
    [stderr, ...jsonLines(stdout).map(({ timestamp, data }) => timestamp + data)],
    ['', ...Array(5).fill('17000000001234567890x6869')],
  )
  assert.match((await cli(['convert', NWAKU])).stdout, /^d.*826869/)
})

test('our own JSON reads back, or the error says what it lacks', async () => {
  const items = [
    hex(envelope().rlp),
    hex(encodeWakuMessage(wakuMessage({ meta: Buffer.of(1), ephemeral: true }))),
    'cdcc05ca84007f80ff8401020300',
  ]
  const printed = (await cli(['inspect', '--json', '--explain'], { input: items.join('\n') })).stdout
  assert.deepEqual(read(printed).map(hex), items)
  assert.throws(() => read(JSON.stringify({ ...jsonLines(printed)[0], rlp: undefined })), /expected "rlp"/)
  assert.throws(() => read(NWAKU.replace('1700000000123456789', '1.7e18')), /every digit/)
})

test('any message survives JSON, and damaged JSON is refused as malformed', () => {
  const message = fc.record({
    payload: fc.uint8Array(),
    contentTopic: fc.string({ minLength: 1 }),
    timestamp: fc.bigInt(0n, 2n ** 63n - 1n),
  })
  const check = ({ payload, contentTopic, timestamp }, indent) => {
    const text = JSON.stringify({ contentTopic, payload: `0x${hex(payload)}`, timestamp: 0 }, null, indent).replace(
      /0(\s*\})$/,
      `${timestamp}$1`,
    )
    assert.deepEqual(decodeWakuMessage(read(text)[0]), { payload: Buffer.from(payload), contentTopic, timestamp })
  }
  fc.assert(fc.property(message, fc.nat(2), check), SEEDED)
  assertSurvivesDamage([Buffer.from(NWAKU)], (data) => read(String(data)))
  assert.deepEqual(read('{\n0xc0\n}'), [bytes('c0')])
})

test('inspect knows a hash, and the name of a file that is not there', async () => {
  for (const [input, expected] of [
    [`0x${'e1'.repeat(32)}`, /look like a hash.*waku-bridge trace/],
    ['0a'.repeat(32), /look like a hash/],
    ...['envelopes', 'dump/today', 'my capture'].map((name) => [name, /no such file/]),
  ])
    assert.match((await cli(['inspect', input])).stderr, expected)
})
