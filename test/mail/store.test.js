// One history for both networks, on each kind of archive.
import assert from 'node:assert/strict'
import { cpSync } from 'node:fs'
import { join } from 'node:path'
import { after, describe, test } from 'node:test'
import fc from 'fast-check'
import { contentTopicOf, toWakuMessage } from '../../dist/bridge/mapping.js'
import { Envelope } from '../../dist/envelope/envelope.js'
import { archiveKey } from '../../dist/mail/archive.js'
import { openArchive } from '../../dist/mail/open.js'
import { messageHash } from '../../dist/waku2/message.js'
import { decodeQuery, encodeQuery } from '../../dist/waku2/store/wire.js'
import { STORE_QUERY } from '../../fuzz/targets.js'
import { envelope, fixturePath, hex, range, SEEDED, unixNow, wakuMessage } from '../support/data.js'
import { allIdle } from '../support/hubs.js'
import { until } from '../support/inbox.js'
import { lightClient } from '../support/light-client.js'
import { daemon } from '../support/nodes.js'
import { query, startPostgres } from '../support/postgres.js'
import { spawnDaemon, tempFolder } from '../support/process.js'
import { PUBSUB_TOPIC } from '../support/v2-peer.js'

const postgres = await startPostgres()
after(() => postgres?.stop())
const NEEDS_POSTGRES = { skip: !postgres && !process.env.CI && 'PostgreSQL is not installed' }
const SERVICES = {
  store: true,
  lightpush: true,
  sealPow: 0.002,
  wakuV1Pow: 0.002,
  storeRateLimit: 0,
  lightpushRateLimit: 0,
}
const OTHER = '/app/1/chat/proto'
const SECOND = 1_000_000_000n
const hashOf = (message) => messageHash(PUBSUB_TOPIC, message)
const unsealed = (data, sent, topic = 1) =>
  Envelope.from({ expiry: sent + 10, ttl: 10, topic, data: Buffer.from(data) }, 0n)

async function fill({ dataDir, mailserverPostgresUrl }, envelopes) {
  const archive = await openArchive(dataDir, mailserverPostgresUrl)
  await archive.put(envelopes)
  await archive.close()
}

async function allPages(client, wanted) {
  const pages = [await client.query(wanted)]
  while (pages.at(-1).cursor !== undefined) pages.push(await client.query({ ...wanted, cursor: pages.at(-1).cursor }))
  return (wanted.forward === false ? pages.reverse() : pages).flatMap(({ entries }) =>
    entries.map(({ hash }) => hex(hash)),
  )
}

for (const kind of ['LevelDB', 'PostgreSQL']) {
  const newPlace = async () => ({
    dataDir: tempFolder(),
    mailserverPostgresUrl: kind === 'LevelDB' ? undefined : await postgres.createDatabase(),
  })

  describe(`store on ${kind}`, kind === 'LevelDB' ? {} : NEEDS_POSTGRES, () => {
    test('any query finds what a plain filter finds, among envelopes and messages', async (t) => {
      const [place, start] = [await newPlace(), unixNow() - 1000]
      const envelopes = range(40).map((index) => unsealed(`old ${index}`, start + (index % 10), index % 2))
      await fill(place, envelopes)
      const client = await lightClient(t, (await daemon(t, { ...SERVICES, ...place })).multiaddrs[0])
      const topics = [contentTopicOf(0), contentTopicOf(1), OTHER]
      const pushed = range(20).map((index) =>
        wakuMessage({
          contentTopic: topics[1 + (index % 2)],
          timestamp: BigInt(start) * SECOND + (BigInt(index) * SECOND) / 2n,
        }),
      )
      await Promise.all(pushed.map((message) => client.push(message)))
      const all = [...envelopes.map((each) => toWakuMessage(each)), ...pushed]
        .map((message) => ({ ...message, hash: hashOf(message) }))
        .sort((a, b) => Number(a.timestamp - b.timestamp) || a.hash.compare(b.hash))
      await until(async () => (await client.query({})).entries.length === 60)
      const time = fc.option(
        fc.integer({ min: -2, max: 22 }).map((half) => BigInt(start) * SECOND + (BigInt(half) * SECOND) / 2n),
        { nil: undefined },
      )
      const queries = fc.record({
        contentTopics: fc.subarray(topics),
        hashes: fc.oneof(fc.constant([]), fc.subarray([Buffer.alloc(32), ...all.map(({ hash }) => hash)])),
        start: time,
        end: time,
        forward: fc.boolean(),
        includeData: fc.boolean(),
        limit: fc.integer({ min: 5, max: 30 }),
      })
      const check = async (wanted) => {
        const { contentTopics, hashes, start: from = 0n, end = 2n ** 63n } = wanted
        const matches = ({ contentTopic, hash, timestamp }) =>
          (contentTopics.length === 0 || contentTopics.includes(contentTopic)) &&
          (hashes.length === 0 || hashes.includes(hash)) &&
          timestamp >= from &&
          timestamp <= end
        assert.deepEqual(
          await allPages(client, wanted),
          all.filter(matches).map(({ hash }) => hex(hash)),
        )
      }
      await fc.assert(fc.asyncProperty(queries, check), { ...SEEDED, numRuns: 40 })
      await assert.rejects(client.query({ cursor: Buffer.alloc(32) }), /answered 400/)
      assert.deepEqual((await client.query({ pubsubTopic: '/waku/2/rs/0/1' })).entries, [])
    })

    test('each side reads what the other sent, once; the retention and the size limit cover all', async (t) => {
      const place = await newPlace()
      const bridge = await daemon(t, { ...SERVICES, ...place, mailserver: true })
      const client = await lightClient(t, bridge.multiaddrs[0])
      const ago = (seconds) => BigInt(unixNow() - seconds) * SECOND
      await client.push({ payload: 'two days old', contentTopic: OTHER, timestamp: ago(2 * 86_400) })
      await client.push({ payload: 'large'.padEnd(5000), contentTopic: OTHER, timestamp: ago(60) })
      await client.push({ payload: 'from v2', timestamp: ago(2) })
      await bridge.legacy.post(envelope({ data: 'from legacy' }))
      await allIdle(bridge)
      await client.push({ payload: 'ephemeral', ephemeral: true })
      const texts = async (reader) => (await reader.query({})).texts.map((text) => text.trim())
      assert.deepEqual(await texts(client), ['two days old', 'large', 'from v2', 'from legacy'])
      const found = []
      const legacyClient = await daemon(t, { relay: false, light: true })
      await legacyClient.legacy.requestHistory(bridge.enode, { onEnvelope: ({ data }) => found.push(String(data)) })
      assert.deepEqual(found, ['from v2', 'from legacy'])
      await bridge.stop()
      for (const [limit, left] of [
        [{ mailserverRetention: '1d' }, 3],
        [{ mailserverMaxSize: '2kB' }, 2],
      ]) {
        const again = await daemon(t, { ...SERVICES, ...place, ...limit })
        const reader = await lightClient(t, again.multiaddrs[0])
        await until(
          async () => String(await texts(reader)) === String(['large', 'from v2', 'from legacy'].slice(-left)),
        )
        await again.stop()
      }
    })

    test('an archive of format 1 is upgraded in place, also after a kill half-way', async (t) => {
      const [place, start] = [await newPlace(), unixNow() - 100]
      const envelopes = range(12_000).map((index) => unsealed(String(index), start + (index % 50)))
      await fill(place, envelopes)
      const url = place.mailserverPostgresUrl
      const first = await spawnDaemon(
        ['--store', '--metrics-server', ...(url ? [`--mailserver-postgres-url=${url}`] : [])],
        { dataDir: place.dataDir },
      )
      assert.equal((await first.log.find(({ msg }) => /^indexing the archive/.test(msg))).envelopes, 12_000)
      await until(async () => (await (await fetch(`${first.metrics}/status.json`)).json()).v2.store.unindexed < 12_000)
      await first.stop('SIGKILL')
      assert.ok(!first.log.items.some(({ msg }) => /is indexed/.test(msg)))
      const second = await daemon(t, { ...SERVICES, ...place })
      await until(() => second.status().v2.store.unindexed === 0, 90_000)
      const hashes = await allPages(await lightClient(t, second.multiaddrs[0]), { includeData: false })
      assert.deepEqual(hashes.sort(), envelopes.map((each) => hex(hashOf(toWakuMessage(each)))).sort())
    })
  })
}

test(
  'daemons on one PostgreSQL serve one history, with the rows that status-go writes and deletes',
  NEEDS_POSTGRES,
  async (t) => {
    const mailserverPostgresUrl = await postgres.createDatabase()
    const bridges = await Promise.all(range(2).map(() => daemon(t, { ...SERVICES, mailserverPostgresUrl })))
    const clients = await Promise.all(bridges.map(({ multiaddrs }) => lightClient(t, multiaddrs[0])))
    await bridges[0].legacy.post(envelope({ data: 'here', sent: unixNow() - 2 }))
    await clients[1].push({ payload: 'there', contentTopic: OTHER })
    const foreign = unsealed('status-go', unixNow() - 9)
    const row = `'\\x${hex(archiveKey(foreign))}', '\\x${hex(foreign.rlp)}', '\\x00000001', B'${'0'.repeat(512)}'`
    await query(
      mailserverPostgresUrl,
      `INSERT INTO envelopes (id, data, topic, bloom) VALUES (${row}) ON CONFLICT (id) DO NOTHING`,
    )
    for (const client of clients) assert.deepEqual((await client.query({})).texts, ['status-go', 'here', 'there'])
    await query(mailserverPostgresUrl, 'DELETE FROM envelopes')
    assert.deepEqual((await clients[0].query({})).texts, ['there'])
  },
)

test('a data folder with an archive of format 2 opens whole', async (t) => {
  const dataDir = tempFolder()
  cpSync(join(fixturePath('data-folder-2'), 'archive'), join(dataDir, 'archive'), { recursive: true })
  const bridge = await daemon(t, { ...SERVICES, dataDir, mailserverRetention: 0 })
  assert.deepEqual((await (await lightClient(t, bridge.multiaddrs[0])).query({})).texts, [
    'an envelope',
    'a crossed message',
    'another message',
  ])
})

test('a query reads back as it was written', () => {
  const times = fc.bigInt({ min: -(2n ** 63n), max: 2n ** 63n - 1n })
  const fields = {
    start: times,
    end: times,
    forward: fc.boolean(),
    limit: fc.integer({ min: 1, max: 100 }),
    contentTopics: fc.array(fc.string({ unit: 'grapheme' })),
  }
  const check = (some) =>
    assert.deepEqual(decodeQuery(encodeQuery('id', { ...STORE_QUERY, ...some })), { ...STORE_QUERY, ...some })
  fc.assert(fc.property(fc.record(fields), check), SEEDED)
})
