import assert from 'node:assert/strict'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import fc from 'fast-check'
import { toWakuMessage } from '../../dist/bridge/mapping.js'
import { forEachItem } from '../../dist/cli/input/read.js'
import { recognise } from '../../dist/cli/input/recognise.js'
import { segmentsOf } from '../../dist/cli/output/explain.js'
import { Envelope, encodeWakuMessage } from '../../dist/index.js'
import { assertSurvivesDamage, bytes, fixture, hex, SEEDED } from '../support/data.js'
import { tempFolder } from '../support/process.js'

const path = join(tempFolder(), 'input')
const envelopes = fixture('envelopes.json')
  .envelopes.map(({ rlp }) => bytes(rlp))
  .filter(({ length }) => length < 2000)
const messages = envelopes.slice(1).map((rlp) => encodeWakuMessage(toWakuMessage(new Envelope(rlp))))
const packets = fixture('packets.json').filter(({ code }) => [0, 1, 2, 3, 22].includes(code))

async function itemsIn(content) {
  const items = []
  writeFileSync(path, content)
  await forEachItem(path, async (item) => items.push(hex(item.bytes)))
  return items
}

const SPELLINGS = [
  hex,
  (item) => `0x${hex(item).toUpperCase()}`,
  (item) => `  "0x${hex(item)}",`,
  (item) => hex(item).replace(/../g, '$& '),
  (item) => hex(item).replace(/.{60}/g, '$&\n'),
  (item) => item.toString('base64'),
  (item) => item.toString('base64').replace(/.{76}/g, '$&\n'),
]
const ENCODINGS = [
  (text) => text,
  (text) => `\ufeff${text}`,
  (text) => Buffer.from(`\ufeff${text}`, 'utf16le'),
  (text) => Buffer.from(text, 'utf16le'),
  (text) => Buffer.from(`\ufeff${text}`, 'utf16le').swap16(),
]

test('every spelling, encoding and line end gives the same items', async () => {
  const items = fc.array(fc.constantFrom(...envelopes, ...messages), { minLength: 1, maxLength: 4 })
  const ends = fc.constantFrom('\n', '\r\n', '\n\n')
  const property = fc.asyncProperty(
    items,
    fc.constantFrom(...SPELLINGS),
    fc.constantFrom(...ENCODINGS),
    ends,
    async (list, spell, encode, end) => {
      assert.deepEqual(await itemsIn(encode(list.map(spell).join('\n').replaceAll('\n', end))), list.map(hex))
    },
  )
  await fc.assert(property, SEEDED)
})

test('raw binary gives them too', async () => {
  assert.deepEqual(await itemsIn(Buffer.concat(envelopes)), envelopes.map(hex))
  for (const message of messages) assert.deepEqual(await itemsIn(message), [hex(message)])
})

test('each recorded packet is recognised with its dialect, and each of its bytes is explained', () => {
  for (const { cap, code, rlp } of packets) {
    const item = recognise(bytes(rlp))
    assert.deepEqual(
      [item.type, item.dialect?.id],
      code === 1 ? ['envelopes', undefined] : [code === 0 ? 'status' : 'status-update', cap],
    )
    const explained = segmentsOf(item).map(({ offset, length }) => item.bytes.subarray(offset, offset + length))
    assert.equal(hex(Buffer.concat(explained)), rlp)
  }
})

test('a damaged item is refused as malformed, and a truncated envelope at its last byte', () => {
  assertSurvivesDamage([...envelopes, ...messages, ...packets.map(({ rlp }) => bytes(rlp))], (data) =>
    segmentsOf(recognise(data)),
  )
  for (let length = 1; length < envelopes[3].length; length++)
    assert.throws(() => recognise(envelopes[3].subarray(0, length)), { offset: length })
})
