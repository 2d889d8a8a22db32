import assert from 'node:assert/strict'
import { test } from 'node:test'
import { keccak_256 } from '@noble/hashes/sha3'
import fc from 'fast-check'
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
