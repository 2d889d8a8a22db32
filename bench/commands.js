import { execFileSync } from 'node:child_process'
import { randomBytes } from 'node:crypto'
import { envelope, hex } from '../test/support/data.js'
import { DATA_SIZE } from './support/load.js'
import { besideRows, figure, medians, row } from './support/measure.js'

const ROUNDS = 31

// Without variables: NODE_EXTRA_CA_CERTS alone can triple the baseline, which would flatter the ratio.
const timed = (args) => () => {
  const start = performance.now()
  execFileSync(process.execPath, args, { env: {}, timeout: 30_000 })
  return performance.now() - start
}

export async function run({ builds }) {
  const rows = []
  for (const [name, args] of [
    ['inspect of one envelope', ['inspect', hex(envelope({ data: randomBytes(DATA_SIZE) }).rlp)]],
    ['--help', ['--help']],
  ]) {
    const commands = builds.map((build) => [`${build}/cli/main.js`, ...args])
    const [bare, ...ours] = await medians(ROUNDS, [['-e', '1'], ...commands].map(timed))
    rows.push(
      row(name, `${figure(ours[0])} ms`, `node -e 1: ${figure(bare)} ms`, ours[0] / bare),
      ...besideRows(ours, ' ms'),
    )
  }
  return rows
}
