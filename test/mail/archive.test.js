import assert from 'node:assert/strict'
import { after, describe, test } from 'node:test'
import fc from 'fast-check'
import pg from 'pg'
import { createLevel } from '../../dist/base/level.js'
import { bloomOf, fullBloom, goBloomOf } from '../../dist/envelope/bloom.js'
import { openArchive } from '../../dist/mail/open.js'
import { FakeClock } from '../support/clock.js'
import { envelope, hex, range, SEEDED, wakuMessage } from '../support/data.js'
import { Inbox, until } from '../support/inbox.js'
import { join } from '../support/legacy-peer.js'
import { daemon } from '../support/nodes.js'
import { query, startPostgres } from '../support/postgres.js'
import { tempFolder } from '../support/process.js'
import { tcpProxy } from '../support/proxy.js'
import { v2Peer } from '../support/v2-peer.js'

const postgres = await startPostgres()
if (postgres === undefined && process.env.CI) throw new Error('PostgreSQL is not installed')
const skip = postgres === undefined && 'the PostgreSQL tests are skipped: it is not installed'
const [A, B, C] = [0x10203000, 0x01020300, 0xffffffff]
const ALL = { lower: 0, upper: 2 ** 32 - 1, topics: [], bloom: fullBloom(), limit: 1000 }
const keyOf = ({ sent, hash }) => sent.toString(16).padStart(8, '0') + hex(hash)
const inOrder = (list) => list.toSorted((a, b) => (keyOf(a) < keyOf(b) ? -1 : 1)).map(({ rlp }) => hex(rlp))

async function pagesOf(archive, asked) {
  const pages = []
  let cursor
  do {
    const page = await archive.find({ ...ALL, ...asked, cursor })
    pages.push((await archive.read(page.entries.map(({ key }) => key))).map(hex))
    cursor = page.cursor
  } while (cursor !== undefined)
  return pages
}

function suite(newPlace, setVersion) {
  async function filled(t, envelopes, place) {
    const archive = await openArchive(...(place ?? (await newPlace())))
    t.after(() => archive.close())
    await archive.put(envelopes)
    return archive
  }

  test('a retention or a size that may be a slip of the unit warns, and deletes only what comes later', async (t) => {
    for (const slip of [{ mailserverRetention: 30 }, { mailserverMaxSize: 10 }]) {
      const [clock, place] = [new FakeClock(), await newPlace()]
      const earlier = await openArchive(...place)
      await earlier.put(range(3).map((index) => envelope({ sent: clock.seconds - 1000 - index })))
      await earlier.close()
      const [dataDir, mailserverPostgresUrl] = [place[0] || tempFolder(), place[1]]
      const node = await daemon(t, { relay: false, mailserver: true, dataDir, mailserverPostgresUrl, clock, ...slip })
      await node.legacy.post(envelope({ sent: clock.seconds }))
      await until(() => clock.advance(600_000) ?? node.log.items.some(({ msg }) => msg === 'pruned the archive'))
      await node.stop()
      assert.match(node.log.items.find(({ level }) => level === 'warn').advice, /means (seconds|bytes); write/)
      assert.equal((await (await filled(t, [], place)).stats()).envelopes, 3)
    }
  })

  test('five envelopes in one second with limit 2 come in pages of 2, 2 and 1', async (t) => {
    const sent = range(5).map(() => envelope({ sent: 100 }))
    const pages = await pagesOf(await filled(t, sent), { lower: 100, upper: 100, limit: 2 })
    assert.deepEqual([pages.map((page) => page.length), pages.flat()], [[2, 2, 1], inOrder(sent)])
  })

  test('any range, topics, bloom and limit find what a plain filter finds; topics win over a full bloom', async (t) => {
    const sent = range(60).map((index) => envelope({ sent: 100 + (index % 10), topic: [A, B, C][index % 3] }))
    const archive = await filled(t, sent)
    const time = fc.integer({ min: 99, max: 110 })
    const asking = fc.asyncProperty(
      time,
      time,
      fc.subarray([A, B, C]),
      fc.nat(2),
      fc.integer({ min: 3, max: 25 }),
      async (lower, upper, topics, by, limit) => {
        const filter = [{ topics }, { bloom: bloomOf(topics) }, { bloom: goBloomOf(B) }][by]
        const wanted = by === 2 ? [B] : by === 0 && topics.length === 0 ? [A, B, C] : topics
        const expected = sent.filter((each) => each.sent >= lower && each.sent <= upper && wanted.includes(each.topic))
        assert.deepEqual(
          (await pagesOf(archive, { lower, upper, limit, maxScanned: 14, ...filter })).flat(),
          inOrder(expected),
        )
      },
    )
    await fc.assert(asking, { ...SEEDED, numRuns: 80 })
  })

  test('a bloom that matches nothing passes over a bounded number for each page', async (t) => {
    const archive = await filled(
      t,
      range(25).map(() => envelope()),
    )
    assert.deepEqual(await pagesOf(archive, { bloom: Buffer.alloc(64), maxScanned: 10 }), [[], [], []])
  })

  test('an envelope is stored once, and retention drops the oldest by age and by size', async (t) => {
    const sent = range(10).map((index) => envelope({ sent: 1000 + index, pow: 0 }))
    const [archive, size] = [await filled(t, sent.slice(5)), sent[0].rlp.length]
    assert.equal(await archive.put([...sent, sent[0]]), 5)
    assert.deepEqual([await archive.prune(1002, Infinity), await archive.prune(0, 3 * size)], [2, 5])
    assert.deepEqual(await archive.stats(), { envelopes: 3, bytes: 3 * size, oldest: 1007, newest: 1009 })
    assert.deepEqual(await pagesOf(archive, { topics: [sent[0].topic] }), [inOrder(sent.slice(7))])
  })

  test('it opens again with its content, and a newer format is refused', async () => {
    const place = await newPlace()
    for (const count of [1, 2]) {
      const archive = await openArchive(...place)
      await archive.put([envelope()])
      assert.equal((await archive.stats()).envelopes, count)
      await archive.close()
    }
    await setVersion(...place)
    await assert.rejects(openArchive(...place), /format version 3, newer than this release/)
  })
}

describe('the LevelDB archive', () => {
  suite(
    () => [tempFolder()],
    async (folder) => {
      const db = createLevel(`${folder}/archive`, false)
      await db.put(Buffer.from('version'), Buffer.from('3'))
      await db.close()
    },
  )
})

describe('the PostgreSQL archive', { skip }, () => {
  after(() => postgres.stop())
  suite(
    async () => ['', await postgres.createDatabase()],
    (_, url) => query(url, 'UPDATE waku_bridge_format SET version = 3'),
  )

  test('while the archive fails, a v2 message waits for a peer, and then counts as delivered', async (t) => {
    const mailserverPostgresUrl = await postgres.createDatabase()
    const bridge = await daemon(t, { mailserver: true, mailserverPostgresUrl })
    await query(mailserverPostgresUrl, 'ALTER TABLE envelopes RENAME TO away')
    await (await v2Peer(t, bridge.multiaddrs[0])).publish(wakuMessage())
    await until(() => /archive cannot be written/.test(bridge.status().problems))
    assert.equal(bridge.status().bridge.outbox.messages, 1)
    await (await join(bridge.enode)).envelopes.count(1)
    await until(() => bridge.status().bridge.transfers.v2_to_v1 === 1)
    await query(mailserverPostgresUrl, 'ALTER TABLE away RENAME TO envelopes')
    await until(() => bridge.status().ready && bridge.status().mailserver.archived === 1)
  })

  test('while another client locks the table, relaying goes on and no connection is left waiting', async (t) => {
    const mailserverPostgresUrl = await postgres.createDatabase()
    const node = await daemon(t, { relay: false, mailserver: true, mailserverPostgresUrl, wakuV1Pow: 0 })
    const locker = new pg.Client(mailserverPostgresUrl)
    await locker.connect()
    t.after(() => locker.end())
    await locker.query('BEGIN; LOCK TABLE envelopes')
    const [source, sink] = [await join(node.enode, { confirmations: true }), await join(node.enode)]
    for (const _ of range(1500)) source.post([envelope({ pow: 0 })])
    await sink.envelopes.count(1500)
    for (const count of [1, 2])
      await node.log.when((lines) => lines.filter(({ msg }) => /cannot archive/.test(msg)).length >= count)
    const waiting = await query(mailserverPostgresUrl, "SELECT FROM pg_stat_activity WHERE wait_event_type = 'Lock'")
    assert.deepEqual([waiting.length <= 2, source.packets.items], [true, []])
    await locker.query('COMMIT')
    await until(() => node.status().mailserver.archived === 1500)
    await node.stop()
  })

  test('nothing is confirmed while the server is lost, and a commit waits for its disk whatever its default', async (t) => {
    const url = await postgres.createDatabase()
    const { port, pathname } = new URL(url)
    await query(url, `ALTER DATABASE ${pathname.slice(1)} SET synchronous_commit = off`)
    const link = await tcpProxy(t, `@127.0.0.1:${port}`)
    const mailserverPostgresUrl = `postgres://test${link.address}${pathname}`
    const node = await daemon(t, { relay: false, mailserver: true, mailserverPostgresUrl })
    await query(url, "ALTER TABLE envelopes ADD waited TEXT DEFAULT current_setting('synchronous_commit')")
    const peer = await join(node.enode, { confirmations: true })
    link.cut()
    peer.post([envelope()])
    await node.log.find(({ msg }) => /cannot archive/.test(msg))
    link.restore()
    await until(() => node.status().ready)
    await peer.sync()
    assert.deepEqual(peer.packets.items, [])
    peer.post([envelope()])
    await peer.next(11)
    assert.deepEqual(await query(url, 'SELECT waited FROM envelopes'), [{ waited: 'local' }, { waited: 'local' }])
    await node.stop()
  })

  test("two daemons share one archive, in status-go's columns", async (t) => {
    const mailserverPostgresUrl = await postgres.createDatabase()
    const [first, second] = await Promise.all(
      range(2).map(() => daemon(t, { relay: false, mailserver: true, mailserverPostgresUrl })),
    )
    const [sent, found] = [envelope({ topic: B }), new Inbox()]
    await first.legacy.post(sent)
    const symKey = Buffer.from('765df27c0765526f920ba742ff4b9452bb0064e016435ffccd81186aa6feaae8', 'hex')
    await first.legacy.requestHistory(second.enode, { symKey, onEnvelope: found.push })
    assert.deepEqual((await found.take()).rlp, sent.rlp)
    const [{ id, data, topic, bloom }] = await query(mailserverPostgresUrl, 'SELECT * FROM envelopes')
    assert.deepEqual(
      [hex(id), data, hex(topic), bloom],
      [`${keyOf(sent)}01020300`, sent.rlp, '01020300', '00001'.padEnd(512, '0')],
    )
    await Promise.all([first.stop(), second.stop()])
  })
})
