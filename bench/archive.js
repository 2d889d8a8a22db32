import { randomBytes } from 'node:crypto'
import { systemClock } from '../dist/base/clock.js'
import { silentLogger } from '../dist/base/log.js'
import { History, mappingOf } from '../dist/bridge/history.js'
import { contentTopicOf, toWakuMessage } from '../dist/bridge/mapping.js'
import { Routes } from '../dist/bridge/routes.js'
import { fullBloom } from '../dist/envelope/bloom.js'
import { Envelope } from '../dist/envelope/envelope.js'
import { Indexer } from '../dist/mail/indexer.js'
import { openArchive } from '../dist/mail/open.js'
import { messageHash } from '../dist/waku2/message.js'
import { networkOf } from '../dist/waku2/sharding.js'
import { range, seededRandom } from '../test/support/data.js'
import { startPostgres } from '../test/support/postgres.js'
import { tempFolder } from '../test/support/process.js'
import { DATA_SIZE } from './support/load.js'
import { figure, medians, row } from './support/measure.js'

const TOPICS = 1000
const PAGE = 100
const START = 1_700_000_000
const RULES = { routes: new Routes(networkOf(0, 0)), envelopeMeta: true }
const ANY = { includeData: true, contentTopics: [], hashes: [], forward: true, limit: PAGE }
const random = seededRandom(1)
const below = (count) => Math.floor(random() * count)

/** Each second has one envelope on each topic. They are indexed afterwards, as in an upgrade. */
async function fill(archive, count) {
  const hashes = Buffer.alloc(32 * count)
  for (let second = 0; second < count / TOPICS; second++) {
    const envelopes = range(TOPICS).map((topic) =>
      Envelope.from({ expiry: START + second + 10, ttl: 10, topic, data: randomBytes(DATA_SIZE) }, 0n),
    )
    for (const each of envelopes)
      hashes.set(messageHash(RULES.routes.pubsubTopic, toWakuMessage(each)), 32 * (second * TOPICS + each.topic))
    await archive.put(envelopes)
  }
  const [{ index }, began] = [archive, performance.now()]
  const indexer = new Indexer(index, mappingOf(RULES), systemClock, silentLogger)
  await indexer.start()
  await indexer.catchUp()
  const history = new History(RULES, { index, indexer, clock: systemClock })
  return { archive, indexer, history, hashes, count, indexingTime: performance.now() - began }
}

const anyStart = (count) => START + below(count / TOPICS - PAGE + 1)

/** Each resolves with a full page. */
const WORK = {
  async 'A mailserver page'({ archive, count }) {
    const query = {
      lower: anyStart(count),
      upper: 2 ** 32 - 1,
      topics: [below(TOPICS)],
      bloom: fullBloom(),
      limit: PAGE,
    }
    return archive.read((await archive.find(query)).entries.map(({ key }) => key))
  },
  async 'A store page'({ history, count }) {
    const start = BigInt(anyStart(count)) * 1_000_000_000n
    return (await history.query({ ...ANY, start, contentTopics: [contentTopicOf(below(TOPICS))] })).entries
  },
  async 'A look-up of 100 hashes'({ history, hashes, count }) {
    const places = range(PAGE).map((part) => 32 * (part * (count / PAGE) + below(count / PAGE)))
    return (
      await history.query({ ...ANY, includeData: false, hashes: places.map((at) => hashes.subarray(at, at + 32)) })
    ).entries
  },
}

async function timed(work, filled) {
  const start = performance.now()
  if ((await work(filled)).length !== PAGE) throw new Error('the page is not full')
  return performance.now() - start
}

async function compare(name, open) {
  const both = [await fill(await open(), 100_000), await fill(await open(), 1_000_000)]
  const rows = []
  for (const [title, work] of Object.entries(WORK)) {
    const [small, large] = await medians(
      1000,
      both.map((filled) => () => timed(work, filled)),
    )
    rows.push(
      row(
        `${title} from 1,000,000 in ${name}`,
        `${figure(large)} ms`,
        `from 100,000: ${figure(small)} ms`,
        large / small,
      ),
    )
  }
  for (const { indexer, archive } of both) await indexer.stop().then(() => archive.close())
  return [...rows, row(`Indexing 1,000,000 in ${name}`, `${figure(both[1].indexingTime / 1000)} s`)]
}

export async function run() {
  const rows = await compare('LevelDB', () => openArchive(tempFolder()))
  const postgres = await startPostgres()
  if (postgres === undefined) return [...rows, row('PostgreSQL', 'skipped: not installed')]
  return [
    ...rows,
    ...(await compare('PostgreSQL', async () => openArchive('', await postgres.createDatabase())).finally(
      postgres.stop,
    )),
  ]
}
