import { execSync } from 'node:child_process'
import { randomBytes } from 'node:crypto'
import { keccak_256 } from '@noble/hashes/sha3'
import { shortRlp } from '../dist/envelope/fields.js'
import { Sealer } from '../dist/envelope/sealer.js'
import { Keccak } from '../dist/keccak/index.js'
import { figure, medians, rateOf, row } from './support/measure.js'

const fieldsOf = (size) => ({ expiry: 1_700_000_000, ttl: 10, topic: 1, data: randomBytes(size) })
const perSecond = (rate) => `${figure(rate)} tries/s`

/** Whole seals of about 2 million tries each. The nonce says how many were needed. */
async function ours(size, threads) {
  const sealer = new Sealer(threads)
  const seal = async () => Number((await sealer.seal(fieldsOf(size), { pow: 2 ** 20.5 / size / 10 })).nonce) + 1
  return rateOf(seal, 3).finally(() => sealer.stop())
}

function noble(size) {
  const input = Buffer.concat([shortRlp(fieldsOf(size)), Buffer.alloc(8)])
  return rateOf(() => {
    for (let nonce = 0; nonce < 200; nonce++) {
      input.writeUInt32BE(nonce, input.length - 4)
      keccak_256(input)
    }
    return 200
  }, 1)
}

export async function run({ sealCommand }) {
  const rows = []
  const kernel = await rateOf(() => new Keccak().search(0, 0, 2 ** 16, 64) ?? 2 ** 16, 1)
  for (const [size, name, target] of [
    [284, '284 B', 7],
    [16_384, '16 KiB', 150],
  ]) {
    const other = () => (sealCommand ? Number(execSync(`${sealCommand} ${size}`, { timeout: 60_000 })) : 0)
    const [one, two, plain, theirs] = await medians(5, [
      () => ours(size, 1),
      () => ours(size, 2),
      () => noble(size),
      other,
    ])
    rows.push(row(`Seal ${name}, one thread`, perSecond(one), `the bare kernel: ${perSecond(kernel)}`, one / kernel))
    rows.push(row('', '', `a noble loop: ${perSecond(plain)}`, one / plain))
    if (sealCommand !== undefined) {
      rows.push(
        row('', '', `other node: ${perSecond(theirs)}`, one / theirs, `at least ${target}`, one >= target * theirs),
      )
    }
    rows.push(
      row(`Seal ${name}, two threads`, perSecond(two), 'ours on one', two / one, 'at least 1.8', two >= 1.8 * one),
    )
  }
  return rows
}
