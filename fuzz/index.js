// npm run fuzz -- [SECONDS] [SEED]. An input that is refused in a new way is kept, and mutated further.
import { writeFileSync } from 'node:fs'
import { MalformedError } from '../dist/base/errors.js'
import { fixture, fixturePath, hex, seededRandom } from '../test/support/data.js'
import { TARGETS } from './targets.js'

const [seconds = 60, seed = Date.now() % 1e6] = process.argv.slice(2).map(Number)
const MAX_CORPUS = 500
const MAX_INPUT = 1900
// The edges of RLP's and protobuf's ranges.
const SPECIAL = [0, 1, 0x0a, 0x7f, 0x80, 0x81, 0x84, 0x88, 0xb7, 0xb8, 0xbf, 0xc0, 0xc1, 0xf7, 0xf8, 0xff]

const random = seededRandom(seed)
const below = (limit) => Math.floor(random() * limit)
const pick = (list) => list[below(list.length)]

function mutate(data, corpus) {
  const at = below(1 + (random() < 0.5 ? data.length : Math.min(data.length, 16)))
  const [length, other] = [1 + below(9), pick(corpus)]
  const [cut, inserted] = pick([
    [1, [data[at] ^ (1 << below(8))]],
    [1, [data[at] + below(5) - 2]],
    [below(2), [pick(SPECIAL)]],
    [length, []],
    [length, Array(length).fill(pick(SPECIAL))],
    [0, data.subarray(at, at + length)],
    [data.length, other.subarray(below(other.length))],
  ])
  return Buffer.concat([data.subarray(0, at), Buffer.from(inserted), data.subarray(at + cut)]).subarray(0, MAX_INPUT)
}

const finds = []
let total = 0
for (const [target, [samples, parse]] of Object.entries(TARGETS)) {
  const [corpus, outcomes] = [[...samples], new Set()]
  const end = performance.now() + (1000 * seconds) / Object.keys(TARGETS).length
  let runs = 0
  for (; performance.now() < end; runs++) {
    let input = pick(corpus)
    do input = mutate(input, corpus)
    while (random() < 0.4)
    let error
    try {
      await parse(Buffer.from(input))
    } catch (thrown) {
      error = thrown
    }
    const outcome = error?.message.replace(/\d+/g, '') ?? `accepted ${input.length}`
    if (outcomes.has(outcome)) continue
    outcomes.add(outcome)
    if (corpus.length < MAX_CORPUS) corpus.push(input)
    if (error === undefined || error instanceof MalformedError) continue
    finds.push({ target, input: hex(input), error: String(error) })
    console.error(`${target}: ${hex(input)}\n${error.stack}`)
  }
  total += runs
  console.log(`${target.padEnd(22)} ${String(runs).padStart(8)} inputs, ${outcomes.size} outcomes`)
}
console.log(`seed ${seed}: ${total} inputs, ${finds.length} finds`)
if (finds.length > 0) {
  writeFileSync(
    fixturePath('fuzz-finds.json'),
    `${JSON.stringify([...fixture('fuzz-finds.json'), ...finds], null, 2)}\n`,
  )
  console.log('They are now in test/fixtures/fuzz-finds.json, and fail the tests until they are fixed.')
  process.exitCode = 1
}
