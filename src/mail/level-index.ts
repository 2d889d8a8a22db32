import { EMPTY, toKey, uint32Bytes } from '../base/bytes.js'
import { attempt, MalformedError } from '../base/errors.js'
import { VERSION_KEY } from '../base/level.js'
import { groupBySize } from '../base/rlp.js'
import { Envelope } from '../envelope/envelope.js'
import { INDEXED_VERSION } from './archive.js'
import { type Batch, type LevelStore, prefixed, under } from './level-store.js'
import {
  type Content,
  HASH_OFFSET,
  type Listing,
  type Located,
  type Mapping,
  type MessageIndex,
  type MessageKeys,
  type OwnRecord,
  type Position,
  STREAM_SIZE,
  type Step,
} from './message-index.js'

/** The envelopes' own keys: b ‖ key → RLP, and e ‖ key → size. */
export const [BODY, BY_TIME] = [Buffer.from('b'), Buffer.from('e')]
// M ‖ position → streams ‖ size ‖ the key of its envelope, if it has one;  D ‖ position → its own bytes, if not.
// H ‖ hash → position;  S ‖ stream ‖ position → nothing;  U ‖ an envelope's key → its size, until it is indexed.
const [MESSAGE, DATA, BY_HASH, BY_STREAM, UNINDEXED] = [...'MDHSU'].map((letter) => Buffer.from(letter))
const MAPPING = Buffer.from('mapping')
// While all envelopes are indexed anew: the last key that has been passed, first of M and then of e.
const PASSED = Buffer.from('passed')
const STEP = 500
const STEP_BYTES = 4 * 2 ** 20

export interface Row extends Located {
  envelopeKey: Buffer | undefined
}

function rowOf(position: Position, value: Buffer): Row {
  const envelopeKey = value.subarray(2 * STREAM_SIZE + 4)
  return {
    position,
    streams: [value.subarray(0, STREAM_SIZE), value.subarray(STREAM_SIZE, 2 * STREAM_SIZE)],
    size: value.readUInt32BE(2 * STREAM_SIZE),
    envelopeKey: envelopeKey.length > 0 ? envelopeKey : undefined,
  }
}

export class LevelIndex implements MessageIndex {
  #isOn = false
  /** Nothing before this key of U is left. Looking from the start would walk over all that was ever deleted there. */
  #unindexedAfter: Buffer | undefined = UNINDEXED
  #passedEnvelopes = 0

  constructor(private readonly store: LevelStore) {}

  async load(): Promise<void> {
    this.#isOn = (await this.store.db.get(MAPPING)) !== undefined
  }

  /** For each new envelope, in the batch that writes it. */
  mark(batch: Batch, key: Buffer, size: number): void {
    if (!this.#isOn) return
    const mark = prefixed(UNINDEXED, key)
    batch.put(mark, uint32Bytes(size))
    if (this.#unindexedAfter === undefined || mark.compare(this.#unindexedAfter) <= 0)
      this.#unindexedAfter = mark.subarray(0, -1)
  }

  async oldest(after: Buffer, limit: number): Promise<Row[]> {
    const entries = await this.store.db.iterator({ ...under(MESSAGE), gt: prefixed(MESSAGE, after), limit }).all()
    return entries.map(([key, value]) => rowOf(key.subarray(1), value))
  }

  async newestTime(): Promise<number | undefined> {
    return (await this.store.db.keys({ ...under(MESSAGE), reverse: true, limit: 1 }).all()).at(0)?.readUInt32BE(1)
  }

  remove(batch: Batch, { position, streams, envelopeKey }: Row): void {
    batch.del(prefixed(MESSAGE, position)).del(prefixed(BY_HASH, position.subarray(HASH_OFFSET)))
    for (const stream of streams) batch.del(prefixed(BY_STREAM, stream, position))
    if (envelopeKey === undefined) batch.del(prefixed(DATA, position))
  }

  prepare(mappingId: string): Promise<void> {
    const { store } = this
    return store.inTurn(async () => {
      if ((await store.db.get(MAPPING))?.toString() !== mappingId) {
        const batch = store.db.batch().put(VERSION_KEY, Buffer.from(String(INDEXED_VERSION)))
        await store.commit(batch.put(MAPPING, Buffer.from(mappingId)).put(PASSED, MESSAGE), {})
      }
      this.#isOn = true
    })
  }

  async countUnindexed(): Promise<number> {
    const { db, totals } = this.store
    if ((await db.get(PASSED)) !== undefined) return Math.max(1, totals.envelopes - this.#passedEnvelopes)
    let count = 0
    for await (const _ of db.keys(under(UNINDEXED))) count++
    return count
  }

  indexSome(mapping: Mapping): Promise<Step> {
    const { store } = this
    return store.inTurn(async () => {
      const passed = await store.db.get(PASSED)
      if (passed === undefined) return this.#indexMarked(mapping)
      return passed[0] === MESSAGE[0] ? this.#forgetOldMapping(passed) : this.#indexNext(passed, mapping)
    })
  }

  put(records: readonly OwnRecord[]): Promise<number> {
    const { store } = this
    return store.inTurn(async () => {
      const fresh = await this.#unknown(records)
      const batch = store.db.batch()
      for (const record of fresh)
        this.#add(batch, record, record.data.length, EMPTY).put(prefixed(DATA, record.position), record.data)
      await store.commit(batch, {
        messages: fresh.length,
        bytes: fresh.reduce((sum, { data }) => sum + data.length, 0),
      })
      return fresh.length
    })
  }

  async list({ stream, after, before, forward, limit }: Listing): Promise<Position[]> {
    const range = { gt: prefixed(BY_STREAM, stream, after), lt: prefixed(BY_STREAM, stream, before) }
    const keys = await this.store.db.keys({ ...range, reverse: !forward, limit }).all()
    return keys.map((key) => key.subarray(1 + STREAM_SIZE))
  }

  async locate(hashes: readonly Buffer[]): Promise<Located[]> {
    const positions = await this.store.db.getMany(hashes.map((hash) => prefixed(BY_HASH, hash)))
    return this.#rowsAt(positions.filter((position) => position !== undefined))
  }

  async read(positions: readonly Position[]): Promise<Content[]> {
    const rows = await this.#rowsAt(positions)
    const keys = rows.map(({ position, envelopeKey }) =>
      envelopeKey ? prefixed(BODY, envelopeKey) : prefixed(DATA, position),
    )
    return (await this.store.db.getMany(keys)).flatMap((bytes, at): Content[] => {
      const { position, envelopeKey } = rows[at]
      return bytes === undefined ? [] : [envelopeKey ? { position, envelopeRlp: bytes } : { position, data: bytes }]
    })
  }

  async #rowsAt(positions: readonly Position[]): Promise<Row[]> {
    const values = await this.store.db.getMany(positions.map((position) => prefixed(MESSAGE, position)))
    return values.flatMap((value, at) => (value === undefined ? [] : [rowOf(positions[at], value)]))
  }

  async #unknown<Keys extends MessageKeys>(all: readonly Keys[]): Promise<Keys[]> {
    const unique = [...new Map(all.map((keys) => [toKey(keys.position), keys])).values()]
    const known = await this.store.db.getMany(unique.map(({ position }) => prefixed(MESSAGE, position)))
    return unique.filter((_, at) => known[at] === undefined)
  }

  #add(batch: Batch, { position, streams }: MessageKeys, size: number, envelopeKey: Buffer): Batch {
    for (const stream of streams) batch.put(prefixed(BY_STREAM, stream, position), EMPTY)
    return batch
      .put(prefixed(MESSAGE, position), Buffer.concat([...streams, uint32Bytes(size), envelopeKey]))
      .put(prefixed(BY_HASH, position.subarray(HASH_OFFSET)), position)
  }

  async #forgetOldMapping(passed: Buffer): Promise<Step> {
    const rows = await this.oldest(passed.subarray(1), STEP)
    const batch = this.store.db.batch()
    for (const row of rows) if (row.envelopeKey !== undefined) this.remove(batch, row)
    const last = rows.at(-1)
    await this.store.commit(
      batch.put(PASSED, last === undefined ? BY_TIME : prefixed(MESSAGE, last.position)),
      {},
      false,
    )
    return { cleared: 0, isDone: false }
  }

  async #indexNext(passed: Buffer, mapping: Mapping): Promise<Step> {
    const { keys } = await this.#indexEnvelopes({ ...under(BY_TIME), gt: passed }, mapping, (batch, found) => {
      const last = found.at(-1)
      if (last === undefined) batch.del(PASSED)
      else batch.put(PASSED, last)
    })
    this.#passedEnvelopes += keys.length
    return { cleared: keys.length, isDone: false }
  }

  async #indexMarked(mapping: Mapping): Promise<Step> {
    if (this.#unindexedAfter === undefined) return { cleared: 0, isDone: true }
    const { keys, isAll } = await this.#indexEnvelopes(
      { ...under(UNINDEXED), gt: this.#unindexedAfter },
      mapping,
      (batch, found) => {
        for (const mark of found) batch.del(mark)
      },
    )
    this.#unindexedAfter = isAll ? undefined : keys.at(-1)
    return { cleared: keys.length, isDone: isAll }
  }

  /** Indexes the first envelopes that a range of keys names, and lets `note` record that in the same batch. */
  async #indexEnvelopes(
    range: { gt: Buffer; lt: Buffer },
    mapping: Mapping,
    note: (batch: Batch, keys: Buffer[]) => void,
  ): Promise<{ keys: Buffer[]; isAll: boolean }> {
    const { store } = this
    const entries = await store.db.iterator({ ...range, limit: STEP }).all()
    const [group = []] = groupBySize(entries, ([, size]) => size.readUInt32BE(), STEP_BYTES)
    const keys = group.map(([key]) => key)
    const bodies = await store.db.getMany(keys.map((key) => prefixed(BODY, key.subarray(1))))
    const mapped = bodies.flatMap((rlp, at) => {
      const envelope = rlp && attempt(() => new Envelope(rlp))
      if (envelope === undefined || envelope instanceof MalformedError) return []
      const found = mapping.keysOf(envelope)
      return found === undefined ? [] : [{ ...found, size: envelope.rlp.length, key: keys[at].subarray(1) }]
    })
    const fresh = await this.#unknown(mapped)
    const batch = store.db.batch()
    for (const each of fresh) this.#add(batch, each, each.size, each.key)
    note(batch, keys)
    await store.commit(batch, {}, false)
    return { keys, isAll: keys.length === entries.length && keys.length < STEP }
  }
}
