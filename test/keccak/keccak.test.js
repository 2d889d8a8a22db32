import assert from 'node:assert/strict'
import { test } from 'node:test'
import { keccak_256 } from '@noble/hashes/sha3'
import fc from 'fast-check'
import { batch } from '../../dist/keccak/batch.js'
import { Keccak, keccak256 } from '../../dist/keccak/index.js'
import { hex, range, SEEDED } from '../support/data.js'

const pattern = (length) => Uint8Array.from({ length }, (_, index) => index * 31 + length)

test('equals noble at every length over three blocks, and around the window', () => {
  for (const length of [...range(3 * 136 + 2), 65_535, 65_536, 65_537, 200_000]) {
    assert.equal(hex(keccak256(pattern(length))), hex(keccak_256(pattern(length))), `${length} bytes`)
  }
})

test('a running state equals noble after each part, and reading it does not end it', () => {
  const parts = fc.array(fc.uint8Array({ maxLength: 300, size: 'max' }), { maxLength: 8 })
  fc.assert(
    fc.property(parts, (list) => {
      const running = new Keccak()
      for (const [index, part] of list.entries()) {
        running.update(part)
        keccak256(part)
        assert.equal(hex(running.digest()), hex(keccak_256(Buffer.concat(list.slice(0, index + 1)))))
      }
    }),
    SEEDED,
  )
})

test('two hashes side by side equal noble, whatever their lengths and however full their blocks', () => {
  const length = fc.oneof(fc.nat(600), fc.constantFrom(135, 136, 272, 32_768))
  const bulk = fc.oneof({ arbitrary: length, weight: 20 }, { arbitrary: fc.nat(100_000), weight: 1 })
  const property = fc.property(fc.tuple(length, length), fc.tuple(bulk, bulk), (heads, bulks) => {
    const [first, second] = [heads.map(pattern), bulks.map(pattern)]
    const running = first.map((head) => new Keccak().update(head))
    running[0].updateWith(second[0], running[1], second[1])
    for (const lane of [0, 1]) {
      assert.equal(hex(running[lane].digest()), hex(keccak_256(Buffer.concat([first[lane], second[lane]]))))
    }
  })
  fc.assert(property, SEEDED)
})

test('a batch equals noble for any spans, which may overlap or end with its bytes', () => {
  const length = fc.oneof(fc.nat(500), fc.constantFrom(0, 135, 136, 137, 272))
  const bytes = pattern(batch.bytes.length)
  const spans = fc.array(fc.tuple(fc.oneof(fc.nat(1000), fc.constant(bytes.length)), length), { maxLength: 9 })
  const property = fc.property(spans, (given) => {
    const ranges = given.map(([end, size]) => [Math.max(0, end - size), end])
    batch.bytes.set(bytes)
    for (const [start, end] of ranges) batch.add(start, end)
    assert.equal(hex(batch.hash()), ranges.map(([start, end]) => hex(keccak_256(bytes.subarray(start, end)))).join(''))
  })
  fc.assert(property, SEEDED)
})

test('writes into a given buffer', () => {
  const out = Buffer.alloc(32)
  assert.equal(keccak256(pattern(5), out), out)
  assert.equal(hex(out), hex(keccak_256(pattern(5))))
})

test('the search finds the smallest nonce wherever the nonce falls in a block', () => {
  for (const length of range(138)) {
    const input = Buffer.concat([pattern(length), Buffer.alloc(8)])
    input.writeUInt32BE(0xfedcba98, length)
    let low = 65_536
    while (input.writeUInt32BE(low, length + 4) && keccak_256(input)[0] >> 1 !== 0) low++
    assert.equal(new Keccak().update(pattern(length)).search(0xfedcba98, 65_536, 65_536, 7), low, `${length} bytes`)
  }
  assert.equal(new Keccak().search(0, 0, 256, 64), undefined)
})
