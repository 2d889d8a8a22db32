import { EMPTY, toKey, uint32Bytes } from '../base/bytes.js'
import { type Level, openLevel } from '../base/level.js'
import { bloomMatches } from '../envelope/bloom.js'
import type { Envelope } from '../envelope/envelope.js'
import {
  type Archive,
  type ArchiveStats,
  archiveKey,
  CURSOR_SIZE,
  INDEXED_VERSION,
  keyRange,
  type Listed,
  lastSpared,
  MAX_SCANNED,
  type Page,
  PLAIN_VERSION,
  type Pruning,
  type Query,
  spanOf,
  toPage,
} from './archive.js'
import { BODY, BY_TIME, LevelIndex } from './level-index.js'
import { LevelStore, prefixed, under } from './level-store.js'

// b ‖ key → RLP;  e ‖ key → size;  t ‖ topic ‖ key → size. Finding and pruning never read an envelope.
const BY_TOPIC = Buffer.from('t')
const STEP = 1000

function topicKey(key: Buffer): Buffer {
  return prefixed(BY_TOPIC, key.subarray(CURSOR_SIZE), key)
}

function listed(prefix: Buffer, [key, size]: [Buffer, Buffer]): Listed {
  return { key: key.subarray(prefix.length), size: size.readUInt32BE() }
}

export class LevelArchive implements Archive {
  readonly index: LevelIndex
  private readonly db: Level

  private constructor(private readonly store: LevelStore) {
    this.db = store.db
    this.index = new LevelIndex(store)
  }

  static async open(path: string): Promise<LevelArchive> {
    const place = `the archive ${path}`
    const store = new LevelStore(await openLevel(path, place, PLAIN_VERSION, INDEXED_VERSION), place)
    const archive = new LevelArchive(store)
    await Promise.all([store.readTotals(), archive.index.load()])
    return archive
  }

  put(envelopes: readonly Envelope[]): Promise<number> {
    const unique = [
      ...new Map(
        envelopes.map((envelope) => [toKey(envelope.hash), { key: archiveKey(envelope), rlp: envelope.rlp }]),
      ).values(),
    ]
    return this.store.inTurn(async () => {
      const known = await this.db.getMany(unique.map(({ key }) => prefixed(BY_TIME, key)))
      const fresh = unique.filter((_, index) => known[index] === undefined)
      const batch = this.db.batch()
      for (const { key, rlp } of fresh) {
        const size = uint32Bytes(rlp.length)
        batch.put(prefixed(BODY, key), rlp).put(prefixed(BY_TIME, key), size).put(topicKey(key), size)
        this.index.mark(batch, key, rlp.length)
      }
      await this.store.commit(batch, {
        envelopes: fresh.length,
        bytes: fresh.reduce((sum, { rlp }) => sum + rlp.length, 0),
      })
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
    const passed = { envelope: lastSpared(options), message: lastSpared(options) }
    let deleted = 0
    for (let isDone = false; !isDone && !options.signal?.aborted; ) {
      const step = await this.store.inTurn(() => this.#pruneSome(time, maxBytes, passed))
      deleted += step.deleted
      isDone = step.isDone
    }
    return deleted
  }

  async stats(): Promise<ArchiveStats> {
    const end = async (reverse: boolean): Promise<number | undefined> =>
      (await this.db.keys({ ...under(BY_TIME), reverse, limit: 1 }).all()).at(0)?.readUInt32BE(BY_TIME.length)
    const { envelopes, bytes, messages } = this.store.totals
    const [firstMessage] = await this.index.oldest(EMPTY, 1)
    const span = spanOf([
      await end(false),
      await end(true),
      firstMessage?.position.readUInt32BE(),
      await this.index.newestTime(),
    ])
    return { envelopes, ...(messages > 0 && { messages }), bytes, ...span }
  }

  close(): Promise<void> {
    return this.store.close()
  }

  /** Goes through envelopes and messages together, by their time. `passed` is how far it has come in each. */
  async #pruneSome(
    time: number,
    maxBytes: number,
    passed: Record<'envelope' | 'message', Buffer>,
  ): Promise<{ deleted: number; isDone: boolean }> {
    const rows = await this.index.oldest(passed.message, STEP)
    const range = { ...under(BY_TIME), gt: prefixed(BY_TIME, passed.envelope), limit: STEP }
    const envelopes = (await this.db.iterator(range).all()).map((entry) => listed(BY_TIME, entry))
    const oldest = [
      // Within a second, messages go first, so that none is left without its envelope.
      ...rows.map((row) => ({ row, key: row.position, size: row.envelopeKey ? 0 : row.size })),
      ...envelopes.map((envelope) => ({ row: undefined, ...envelope })),
    ]
      .sort((a, b) => a.key.readUInt32BE() - b.key.readUInt32BE())
      .slice(0, STEP)
    const batch = this.db.batch()
    const change = { envelopes: 0, messages: 0, bytes: 0 }
    let count = 0
    for (const { row, key, size } of oldest) {
      if (key.readUInt32BE() >= time && this.store.totals.bytes + change.bytes <= maxBytes) break
      count++
      change.bytes -= size
      passed[row === undefined ? 'envelope' : 'message'] = key
      if (row === undefined) {
        batch.del(prefixed(BODY, key)).del(prefixed(BY_TIME, key)).del(topicKey(key))
        change.envelopes--
      } else {
        this.index.remove(batch, row)
        if (row.envelopeKey === undefined) change.messages--
      }
    }
    await this.store.commit(batch, change)
    return { deleted: 0 - change.envelopes - change.messages, isDone: count < STEP }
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
