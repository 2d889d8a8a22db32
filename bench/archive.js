import { randomBytes } from 'node:crypto'
import { fullBloom } from '../dist/envelope/bloom.js'
import { Envelope } from '../dist/envelope/envelope.js'
import { openArchive } from '../dist/mail/open.js'
import { range, seededRandom } from '../test/support/data.js'
import { startPostgres } from '../test/support/postgres.js'
import { tempFolder } from '../test/support/process.js'
import { DATA_SIZE } from './support/load.js'
import { figure, medians, row } from './support/measure.js'

const TOPICS = 1000
const PAGE = 100
const START = 1_700_000_000

/** Each second has one envelope on each topic. */
async function fill(archive, count) {
  for (let second = 0; second < count / TOPICS; second++) {
    await archive.put(
      range(TOPICS).map((topic) =>
        Envelope.from({ expiry: START + second + 10, ttl: 10, topic, data: randomBytes(DATA_SIZE) }, 0n),
      ),
    )
  }
}

async function timePage(archive, count, random) {
  const lower = START + Math.floor(random() * (count / TOPICS - PAGE + 1))
  const start = performance.now()
  const { entries } = await archive.find({
    lower,
    upper: 2 ** 32 - 1,
    topics: [Math.floor(random() * TOPICS)],
    bloom: fullBloom(),
    limit: PAGE,
  })
  if ((await archive.read(entries.map(({ key }) => key))).length !== PAGE) throw new Error('the page is not full')
  return performance.now() - start
}

async function compare(name, open) {
  const sizes = [100_000, 1_000_000]
  const archives = [await open(), await open()]
  for (const [index, count] of sizes.entries()) await fill(archives[index], count)
  const random = seededRandom(1)
  const [small, large] = await medians(
    1000,
    sizes.map((count, index) => () => timePage(archives[index], count, random)),
  )
  await Promise.all(archives.map((archive) => archive.close()))
  return row(
    `A page from 1,000,000 in ${name}`,
    `${figure(large)} ms`,
    `from 100,000: ${figure(small)} ms`,
    large / small,
    'at most 2',
    large <= 2 * small,
  )
}

export async function run() {
  const rows = [await compare('LevelDB', () => openArchive(tempFolder()))]
  const postgres = await startPostgres()
  if (postgres === undefined) return [...rows, row('A page from PostgreSQL', 'skipped: not installed')]
  return [
    ...rows,
    await compare('PostgreSQL', async () => openArchive('', await postgres.createDatabase())).finally(postgres.stop),
  ]
}
