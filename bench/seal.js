import { execSync } from 'node:child_process'
import { randomBytes } from 'node:crypto'
import { keccak_256 } from '@noble/hashes/sha3'
import { shortRlp } from '../dist/envelope/fields.js'
import { Keccak } from '../dist/keccak/index.js'
import { besideRows, figure, medians, rateOf, row } from './support/measure.js'

const fieldsOf = (size) => ({ expiry: 1_700_000_000, ttl: 10, topic: 1, data: randomBytes(size) })
const perSecond = (rate) => `${figure(rate)} tries/s`

/** Whole seals of about 2 million tries each. The nonce says how many were needed. */
async function sealing(build, size, threads) {
  const { Sealer } = await import(`${build}/envelope/sealer.js`)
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

export async function run({ builds, sealCommand }) {
  const rows = []
  for (const [size, name] of [
    [284, '284 B'],
    [16_384, '16 KiB'],
  ]) {
    const [kernel, plain, theirs, ...rates] = await medians(5, [
      () => rateOf(() => new Keccak().search(0, 0, 2 ** 16, 64) ?? 2 ** 16, 1),
      () => noble(size),
      () => (sealCommand ? Number(execSync(`${sealCommand} ${size}`, { timeout: 60_000 })) : 0),
      ...[1, 2].flatMap((threads) => builds.map((build) => () => sealing(build, size, threads))),
    ])
    const [one, two] = [rates.slice(0, builds.length), rates.slice(builds.length)]
    rows.push(
      row(`Seal ${name}, one thread`, perSecond(one[0]), `the bare kernel: ${perSecond(kernel)}`, one[0] / kernel),
      row('', '', `a noble loop: ${perSecond(plain)}`, one[0] / plain),
      ...(sealCommand ? [row('', '', `the other node: ${perSecond(theirs)}`, one[0] / theirs)] : []),
      ...besideRows(one, ' tries/s'),
      row(`Seal ${name}, two threads`, perSecond(two[0]), 'ours on one', two[0] / one[0]),
      ...besideRows(two, ' tries/s'),
    )
  }
  return rows
}
