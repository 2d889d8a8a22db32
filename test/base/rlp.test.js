import assert from 'node:assert/strict'
import { test } from 'node:test'
import { RLP } from '@ethereumjs/rlp'
import fc from 'fast-check'
import { decodeRlp, groupBySize, joinList } from '../../dist/base/rlp.js'
import { assertSurvivesDamage, bytes, fixture, hex, range, SEEDED } from '../support/data.js'

const { item } = fc.letrec((tie) => ({
  item: fc.oneof(
    { maxDepth: 4 },
    fc.uint8Array({ maxLength: 80, size: 'max' }),
    fc.array(tie('item'), { maxLength: 4 }),
  ),
}))

test('decodes what the library encodes, and joins lists as it does', () => {
  fc.assert(
    fc.property(fc.array(item), (list) => {
      assert.deepEqual(decodeRlp(RLP.encode(list), 'it'), list)
      assert.equal(hex(joinList(list.map(RLP.encode))), hex(RLP.encode(list)))
    }),
    SEEDED,
  )
})

test('damaged RLP is refused, or has only that one encoding', () => {
  const samples = fixture('packets.json').map(({ rlp }) => bytes(rlp))
  assertSurvivesDamage(samples, (data) => assert.equal(hex(RLP.encode(decodeRlp(data, 'it'))), hex(data)))
})

test('nesting and the number of items are bounded', () => {
  const nested = (depth) => RLP.encode(range(depth - 1).reduce((inner) => [inner], []))
  decodeRlp(nested(16), 'it')
  assert.throws(() => decodeRlp(nested(17), 'it'), /nested at most 16/)
  assert.throws(() => decodeRlp(joinList([Buffer.alloc(300_000, 1)]), 'it'), /at most 200000 items/)
})

test('groups keep their order and their size, and a larger item goes alone', () => {
  assert.deepEqual([...groupBySize([40, 50, 10, 500, 1], (size) => size, 100)], [[40, 50], [10], [500], [1]])
})
