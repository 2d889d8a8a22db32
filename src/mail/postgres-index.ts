import type pg from 'pg'
import { attempt, MalformedError, UserError } from '../base/errors.js'
import { Envelope } from '../envelope/envelope.js'
import { INDEXED_VERSION } from './archive.js'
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
  type Step,
} from './message-index.js'

export type Query = <Row extends pg.QueryResultRow>(
  text: string,
  values?: unknown[],
  timeout?: number,
) => Promise<pg.QueryResult<Row>>

// `envelopes` keeps status-go's columns. A trigger marks each new row, whoever writes it, and a row that goes takes its
// message along.
const SCHEMA = `
  SET LOCAL lock_timeout = 0;
  SELECT pg_advisory_xact_lock(hashtext('waku-bridge'));
  DO $$ BEGIN IF to_regclass('waku_bridge_messages') IS NULL THEN
    CREATE TABLE waku_bridge_messages (
      position BYTEA PRIMARY KEY, hash BYTEA NOT NULL UNIQUE, shard_stream BYTEA NOT NULL, topic_stream BYTEA NOT NULL,
      size INTEGER NOT NULL, envelope BYTEA REFERENCES envelopes (id) ON DELETE CASCADE, data BYTEA);
    CREATE INDEX ON waku_bridge_messages (shard_stream, position);
    CREATE INDEX ON waku_bridge_messages (topic_stream, position);
    CREATE INDEX ON waku_bridge_messages (envelope) WHERE envelope IS NOT NULL;
    CREATE TABLE waku_bridge_unindexed (id BYTEA PRIMARY KEY);
    CREATE TABLE waku_bridge_mapping (id TEXT NOT NULL, passed BYTEA);
    INSERT INTO waku_bridge_mapping VALUES ('', NULL);
    CREATE FUNCTION waku_bridge_mark() RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER SET search_path FROM CURRENT AS
      'BEGIN INSERT INTO waku_bridge_unindexed VALUES (NEW.id) ON CONFLICT DO NOTHING; RETURN NULL; END';
    CREATE TRIGGER waku_bridge_mark AFTER INSERT ON envelopes FOR EACH ROW EXECUTE PROCEDURE waku_bridge_mark();
    UPDATE waku_bridge_format SET version = ${INDEXED_VERSION};
  END IF; END $$`

// `passed` is the last envelope that has been indexed under a new mapping, and null once all have.
const SET_MAPPING = `
  WITH changed AS (UPDATE waku_bridge_mapping SET id = $1, passed = '' WHERE id <> $1 RETURNING id)
  DELETE FROM waku_bridge_messages WHERE envelope IS NOT NULL AND EXISTS (SELECT FROM changed)`

const COUNT_UNINDEXED = `
  SELECT (SELECT count(*) FROM waku_bridge_unindexed)
    + (SELECT count(*) FROM envelopes WHERE id > (SELECT passed FROM waku_bridge_mapping)) AS count`

const STEP = 500
const STEP_BYTES = 4 * 2 ** 20

/** The first rows of a selection, up to a count and a size. */
function firstOf(selection: string): string {
  return `
    SELECT id, data FROM (
      SELECT id, data, sum(octet_length(data)) OVER (ORDER BY id) - octet_length(data) AS before
      FROM (${selection} ORDER BY id LIMIT ${STEP}) AS listed
    ) AS sized WHERE coalesce(before, 0) < ${STEP_BYTES} ORDER BY id`
}

// A mark whose envelope has gone has no data.
const NEXT_MARKED = firstOf(
  'SELECT id, (SELECT data FROM envelopes WHERE id = marks.id) FROM waku_bridge_unindexed AS marks',
)
const NEXT_UNPASSED = firstOf('SELECT id, data FROM envelopes WHERE id > $1')

const INSERT = `
  INSERT INTO waku_bridge_messages
  SELECT * FROM unnest($1::bytea[], $2::bytea[], $3::bytea[], $4::bytea[], $5::integer[], $6::bytea[], $7::bytea[])
    AS given (position, hash, shard_stream, topic_stream, size, envelope, data)
  WHERE envelope IS NULL OR EXISTS (SELECT FROM envelopes WHERE id = given.envelope FOR KEY SHARE)
  ORDER BY position ON CONFLICT DO NOTHING`

/** A stream is of one kind or the other, so one half finds nothing. */
function listing(order: 'ASC' | 'DESC'): string {
  const by = (column: string): string => `
    (SELECT position FROM waku_bridge_messages WHERE ${column} = $1 AND position > $2 AND position < $3
     ORDER BY ${column} ${order}, position ${order} LIMIT $4)`
  return `${by('shard_stream')} UNION ALL ${by('topic_stream')} ORDER BY position ${order}`
}

const READ = `
  SELECT position, messages.data, envelopes.data AS rlp
  FROM waku_bridge_messages AS messages LEFT JOIN envelopes ON envelopes.id = messages.envelope
  WHERE position = ANY($1::bytea[])`

type Row = MessageKeys & { size: number; envelope?: Buffer; data?: Buffer }

/** Each step can be done twice without harm, so daemons that share the database need no lock for it. */
export class PostgresIndex implements MessageIndex {
  constructor(private readonly query: Query) {}

  async prepare(mappingId: string): Promise<void> {
    await this.query(SCHEMA, undefined, 0)
    await this.query(SET_MAPPING, [mappingId], 0)
  }

  async countUnindexed(): Promise<number> {
    return Number((await this.query<{ count: string }>(COUNT_UNINDEXED, undefined, 0)).rows[0].count)
  }

  async indexSome(mapping: Mapping): Promise<Step> {
    const [{ id, passed }] = (
      await this.query<{ id: string; passed: Buffer | null }>('SELECT id, passed FROM waku_bridge_mapping')
    ).rows
    if (id !== mapping.id)
      throw new UserError(
        'another daemon has indexed the PostgreSQL archive for other settings; give all the same shards, routes and --envelope-meta',
      )
    const { rows } = await this.query<{ id: Buffer; data: Buffer | null }>(
      passed === null ? NEXT_MARKED : NEXT_UNPASSED,
      passed === null ? [] : [passed],
    )
    await this.#insert(
      rows.flatMap(({ id: key, data }) => {
        const envelope = data && attempt(() => new Envelope(data))
        const keys = envelope === null || envelope instanceof MalformedError ? undefined : mapping.keysOf(envelope)
        return keys === undefined ? [] : [{ ...keys, size: data?.length ?? 0, envelope: key }]
      }),
    )
    const keys = rows.map((row) => row.id)
    if (passed !== null)
      await this.query('UPDATE waku_bridge_mapping SET passed = $1 WHERE id = $2 AND passed = $3', [
        keys.at(-1),
        id,
        passed,
      ])
    else if (keys.length > 0) await this.query('DELETE FROM waku_bridge_unindexed WHERE id = ANY($1::bytea[])', [keys])
    const size = rows.reduce((sum, { data }) => sum + (data?.length ?? 0), 0)
    return { cleared: keys.length, isDone: passed === null && keys.length < STEP && size < STEP_BYTES }
  }

  put(records: readonly OwnRecord[]): Promise<number> {
    return this.#insert(records.map((record) => ({ ...record, size: record.data.length })))
  }

  async list({ stream, after, before, forward, limit }: Listing): Promise<Position[]> {
    const { rows } = await this.query<{ position: Buffer }>(listing(forward ? 'ASC' : 'DESC'), [
      stream,
      after,
      before,
      limit,
    ])
    return rows.map(({ position }) => position)
  }

  async locate(hashes: readonly Buffer[]): Promise<Located[]> {
    const { rows } = await this.query<{ position: Buffer; shard: Buffer; topic: Buffer; size: number }>(
      'SELECT position, shard_stream AS shard, topic_stream AS topic, size FROM waku_bridge_messages WHERE hash = ANY($1::bytea[])',
      [hashes],
    )
    return rows.map(({ position, shard, topic, size }) => ({ position, streams: [shard, topic], size }))
  }

  async read(positions: readonly Position[]): Promise<Content[]> {
    const { rows } = await this.query<{ position: Buffer; data: Buffer | null; rlp: Buffer }>(READ, [positions])
    return rows.map(({ position, data, rlp }) => (data === null ? { position, envelopeRlp: rlp } : { position, data }))
  }

  async #insert(rows: readonly Row[]): Promise<number> {
    if (rows.length === 0) return 0
    const columns = [
      rows.map(({ position }) => position),
      rows.map(({ position }) => position.subarray(HASH_OFFSET)),
      ...[0, 1].map((at) => rows.map(({ streams }) => streams[at])),
      rows.map(({ size }) => size),
      rows.map(({ envelope }) => envelope ?? null),
      rows.map(({ data }) => data ?? null),
    ]
    return (await this.query(INSERT, columns)).rowCount ?? 0
  }
}
