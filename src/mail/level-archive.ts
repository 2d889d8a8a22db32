import { toKey, uint32Bytes } from '../base/bytes.js'
import { type Level, openLevel, storeError } from '../base/level.js'
import { bloomMatches } from '../envelope/bloom.js'
import type { Envelope } from '../envelope/envelope.js'
import {
  ARCHIVE_VERSION,
  type Archive,
  type ArchiveStats,
  archiveKey,
  CURSOR_SIZE,
  keyRange,
  type Listed,
  lastSpared,
  MAX_SCANNED,
  type Page,
  type Pruning,
  type Query,
  toPage,
} from './archive.js'

// b ‖ key → RLP;  e ‖ key → size;  t ‖ topic ‖ key → size. Finding and pruning never read an envelope.
const BODY = Buffer.from('b')
const BY_TIME = Buffer.from('e')
const BY_TOPIC = Buffer.from('t')
const TOTALS = Buffer.from('count')
const ALL_BY_TIME = { gt: BY_TIME, lt: Buffer.from('f') }
const STEP = 1000

function prefixed(...parts: Buffer[]): Buffer {
  return Buffer.concat(parts)
}

function topicKey(key: Buffer): Buffer {
  return prefixed(BY_TOPIC, key.subarray(CURSOR_SIZE), key)
}

function listed(prefix: Buffer, [key, size]: [Buffer, Buffer]): Listed {
  return { key: key.subarray(prefix.length), size: size.readUInt32BE() }
}

async function readTotals(db: Level): Promise<{ envelopes: number; bytes: number }> {
  const [envelopes = 0, bytes = 0] = (await db.get(TOTALS))?.toString().split(' ').map(Number) ?? []
  return { envelopes, bytes }
}

export class LevelArchive implements Archive {
  /** Writes take turns, since each builds on the totals of the last. */
  #lastWrite: Promise<unknown> = Promise.resolve()
  #hasFailed = false

  private constructor(
    private readonly db: Level,
    private readonly place: string,
    private totals: { envelopes: number; bytes: number },
  ) {}

  static async open(path: string): Promise<LevelArchive> {
    const place = `the archive ${path}`
    const db = await openLevel(path, place, ARCHIVE_VERSION)
    return new LevelArchive(db, place, await readTotals(db))
  }

  put(envelopes: readonly Envelope[]): Promise<number> {
    const unique = [
      ...new Map(
        envelopes.map((envelope) => [toKey(envelope.hash), { key: archiveKey(envelope), rlp: envelope.rlp }]),
      ).values(),
    ]
    return this.#inTurn(async () => {
      const known = await this.db.getMany(unique.map(({ key }) => prefixed(BY_TIME, key)))
      const fresh = unique.filter((_, index) => known[index] === undefined)
      const batch = this.db.batch()
      for (const { key, rlp } of fresh) {
        const size = uint32Bytes(rlp.length)
        batch.put(prefixed(BODY, key), rlp).put(prefixed(BY_TIME, key), size).put(topicKey(key), size)
      }
      await this.#commit(
        batch,
        fresh.length,
        fresh.reduce((sum, { rlp }) => sum + rlp.length, 0),
      )
      return fresh.length
    })
  }

  find(query: Query): Promise<Page> {
    return query.topics.length > 0 ? this.#findByTopics(query) : this.#findByBloom(query)
  }

  async read(keys: readonly Buffer[]): Promise<Buffer[]> {
    return (await this.db.getMany(keys.map((key) => prefixed(BODY, key)))).filter((rlp) => rlp !== undefined)
  }

  async prune(time: number, maxBytes: number, options: Pruning = {}): Promise<number> {
    let deleted = 0
    let after = prefixed(BY_TIME, lastSpared(options))
    for (let count = STEP; count === STEP && !options.signal?.aborted; deleted += count) {
      count = await this.#inTurn(async () => {
        const oldest = await this.db.iterator({ ...ALL_BY_TIME, gt: after, limit: STEP }).all()
        const batch = this.db.batch()
        let [envelopes, bytes] = [0, 0]
        for (const { key, size } of oldest.map((entry) => listed(BY_TIME, entry))) {
          if (key.readUInt32BE() >= time && this.totals.bytes - bytes <= maxBytes) break
          after = prefixed(BY_TIME, key)
          batch.del(prefixed(BODY, key)).del(after).del(topicKey(key))
          envelopes++
          bytes += size
        }
        await this.#commit(batch, -envelopes, -bytes)
        return envelopes
      })
    }
    return deleted
  }

  async stats(): Promise<ArchiveStats> {
    const end = async (reverse: boolean): Promise<number | undefined> =>
      (await this.db.keys({ ...ALL_BY_TIME, reverse, limit: 1 }).all()).at(0)?.readUInt32BE(BY_TIME.length)
    return { ...this.totals, oldest: await end(false), newest: await end(true) }
  }

  async close(): Promise<void> {
    await this.#lastWrite
    await this.db.close()
  }

  #inTurn<T>(write: () => Promise<T>): Promise<T> {
    const done = this.#lastWrite
      .then(() => this.#recover())
      .then(write)
      .catch((error: unknown) => {
        this.#hasFailed = true
        throw storeError(this.place, error)
      })
    this.#lastWrite = done.catch(() => {})
    return done
  }

  /**
   * A failed write leaves part of a record in LevelDB's log, and all that follows it there would be lost at the next
   * start. Opening the store again begins a new log.
   */
  async #recover(): Promise<void> {
    if (!this.#hasFailed) return
    await this.db.close()
    await this.db.open()
    this.totals = await readTotals(this.db)
    this.#hasFailed = false
  }

  async #commit(batch: ReturnType<Level['batch']>, envelopes: number, bytes: number): Promise<void> {
    if (envelopes === 0) return batch.close()
    const totals = { envelopes: this.totals.envelopes + envelopes, bytes: this.totals.bytes + bytes }
    await batch.put(TOTALS, Buffer.from(`${totals.envelopes} ${totals.bytes}`)).write({ sync: true })
    this.totals = totals
  }

  async #findByTopics(query: Query): Promise<Page> {
    const { after, before } = keyRange(query)
    const limit = query.limit + 1
    let found: Listed[] = []
    for (const topic of new Set(query.topics)) {
      const prefix = prefixed(BY_TOPIC, uint32Bytes(topic))
      // Once the page is full, a further topic matters only up to its last key.
      const end = found.length === limit ? found[limit - 1].key : before
      const entries = await this.db.iterator({ gt: prefixed(prefix, after), lt: prefixed(prefix, end), limit }).all()
      if (entries.length === 0) continue
      found = [...found, ...entries.map((entry) => listed(prefix, entry))]
        .sort((a, b) => a.key.compare(b.key))
        .slice(0, limit)
    }
    return toPage(found, query.limit)
  }

  async #findByBloom(query: Query): Promise<Page> {
    const { after, before } = keyRange(query)
    const found: Listed[] = []
    let scanned = 0
    for await (const entry of this.db.iterator({ gt: prefixed(BY_TIME, after), lt: prefixed(BY_TIME, before) })) {
      if (bloomMatches(query.bloom, entry[0].readUInt32BE(BY_TIME.length + CURSOR_SIZE)))
        found.push(listed(BY_TIME, entry))
      if (found.length > query.limit) break
      if (++scanned >= (query.maxScanned ?? MAX_SCANNED))
        return { entries: found, cursor: listed(BY_TIME, entry).key.subarray(0, CURSOR_SIZE) }
    }
    return toPage(found, query.limit)
  }
}
