import pg from 'pg'
import { hex, uint32Bytes } from '../base/bytes.js'
import { causeOf, UserError } from '../base/errors.js'
import { checkFormatVersion } from '../base/files.js'
import { goBloomOf } from '../envelope/bloom.js'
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
import { PostgresIndex } from './postgres-index.js'

// `envelopes` has the columns of status-go's table, so either program can serve what the other stored.
// The lock keeps daemons that start together from creating it twice.
const SCHEMA = `
  SET LOCAL lock_timeout = 0;
  SELECT pg_advisory_xact_lock(hashtext('waku-bridge'));
  CREATE TABLE IF NOT EXISTS envelopes (id BYTEA NOT NULL UNIQUE, data BYTEA NOT NULL, topic BYTEA NOT NULL, bloom BIT(512) NOT NULL);
  CREATE TABLE IF NOT EXISTS waku_bridge_format (version INTEGER NOT NULL);
  INSERT INTO waku_bridge_format SELECT ${PLAIN_VERSION} WHERE NOT EXISTS (SELECT FROM waku_bridge_format);
  DO $$ BEGIN
    IF to_regclass('envelopes_topic_id') IS NULL THEN CREATE INDEX envelopes_topic_id ON envelopes (topic, id); END IF;
  END $$`

const INSERT = `
  INSERT INTO envelopes (id, data, topic, bloom)
  SELECT id, data, topic, ('x' || bloom)::bit(512)
  FROM unnest($1::bytea[], $2::bytea[], $3::bytea[], $4::text[]) AS given (id, data, topic, bloom)
  ORDER BY id ON CONFLICT (id) DO NOTHING`

// Each topic walks its own part of the index, and stops at the limit.
const FIND_BY_TOPICS = `
  SELECT found.* FROM unnest($4::bytea[]) AS wanted (topic), LATERAL (
    SELECT id AS key, octet_length(data) AS size FROM envelopes
    WHERE topic = wanted.topic AND id > $1 AND id < $2 ORDER BY id LIMIT $3
  ) AS found ORDER BY key LIMIT $3`

const FIND_BY_BLOOM = `
  SELECT * FROM (
    SELECT id AS key, octet_length(data) AS size, bloom & ('x' || $4)::bit(512) = bloom AS matches,
      row_number() OVER (ORDER BY id) = $5 AS last
    FROM envelopes WHERE id > $1 AND id < $2 ORDER BY id LIMIT $5
  ) AS scanned WHERE matches OR last ORDER BY key LIMIT $3`

// What takes room, by keys that begin with its time. A message that was made of an envelope goes with that.
const ENVELOPE_SIZES = 'SELECT id AS key, octet_length(data) AS size FROM envelopes'
const MESSAGE_SIZES = 'SELECT position AS key, size FROM waku_bridge_messages WHERE envelope IS NULL'

/** The newest key that has to go, if all that is newer, and all that is spared, is to fit. */
function lastOverSize(sizes: string): string {
  return `
    WITH sizes AS (${sizes})
    SELECT key FROM (SELECT key, sum(size) OVER (ORDER BY key DESC) AS kept FROM sizes) AS sums
    WHERE kept > $1 - (SELECT coalesce(sum(size), 0) FROM sizes WHERE key <= $2) ORDER BY key DESC LIMIT 1`
}

function statsOf(sizes: string): string {
  return `
    SELECT count(*), coalesce(sum(size), 0) AS bytes,
      (SELECT key FROM (${sizes}) AS sizes ORDER BY key LIMIT 1) AS oldest,
      (SELECT key FROM (${sizes}) AS sizes ORDER BY key DESC LIMIT 1) AS newest
    FROM (${sizes}) AS sizes`
}

const PLACE = 'the PostgreSQL archive'
const QUERY_TIMEOUT = 30_000
const LOCK_TIMEOUT = 3000

// If only we gave up on a lock, the server's side of each connection would go on waiting for it.
// A commit that does not wait for the disk would have us confirm what a crash of the server loses.
const SESSION = `
  SET lock_timeout = ${LOCK_TIMEOUT};
  SELECT set_config('synchronous_commit', 'local', false) WHERE current_setting('synchronous_commit') = 'off'`

/** An archive that several daemons can share. */
export class PostgresArchive implements Archive {
  readonly index = new PostgresIndex((text, values, timeout) => this.#query(text, values, timeout))

  private constructor(private readonly pool: pg.Pool) {}

  static async open(url: string): Promise<PostgresArchive> {
    const pool = new pg.Pool({
      connectionString: url,
      max: 8,
      connectionTimeoutMillis: 10_000,
      keepAlive: true,
      onConnect: (client) => client.query(SESSION),
    })
    // An idle connection that breaks is replaced, and the next query reports any lasting fault.
    const archive = new PostgresArchive(pool.on('error', () => {}))
    try {
      await archive.#query(SCHEMA, undefined, 0)
      const { rows } = await archive.#query<{ version: number }>(
        'SELECT max(version) AS version FROM waku_bridge_format',
      )
      checkFormatVersion(rows[0].version, INDEXED_VERSION, PLACE)
      return archive
    } catch (error) {
      await pool.end()
      throw error
    }
  }

  async put(envelopes: readonly Envelope[]): Promise<number> {
    const columns = [
      envelopes.map(archiveKey),
      envelopes.map(({ rlp }) => rlp),
      envelopes.map(({ topic }) => uint32Bytes(topic)),
      envelopes.map(({ topic }) => hex(goBloomOf(topic))),
    ]
    return (await this.#query(INSERT, columns)).rowCount ?? 0
  }

  async find(query: Query): Promise<Page> {
    const { after, before } = keyRange(query)
    const { topics, bloom, limit, maxScanned = MAX_SCANNED } = query
    if (topics.length > 0) {
      const values = [after, before, limit + 1, [...new Set(topics)].map(uint32Bytes)]
      return toPage((await this.#query<Listed>(FIND_BY_TOPICS, values)).rows, limit)
    }
    type Row = Listed & { matches: boolean; last: boolean }
    const { rows } = await this.#query<Row>(FIND_BY_BLOOM, [after, before, limit + 1, hex(bloom), maxScanned])
    const { entries, cursor } = toPage(
      rows.filter(({ matches }) => matches),
      limit,
    )
    return { entries, cursor: cursor ?? rows.find(({ last }) => last)?.key.subarray(0, CURSOR_SIZE) }
  }

  async read(keys: readonly Buffer[]): Promise<Buffer[]> {
    const { rows } = await this.#query<{ data: Buffer }>(
      'SELECT data FROM envelopes WHERE id = ANY($1::bytea[]) ORDER BY id',
      [keys],
    )
    return rows.map(({ data }) => data)
  }

  async prune(time: number, maxBytes: number, options: Pruning = {}): Promise<number> {
    const [spared, isIndexed] = [lastSpared(options), await this.#isIndexed()]
    const deleteUpTo = async (key: Buffer): Promise<number> => {
      const statements = [
        'DELETE FROM envelopes WHERE id <= $1 AND id > $2',
        ...(isIndexed
          ? ['DELETE FROM waku_bridge_messages WHERE position <= $1 AND position > $2 AND envelope IS NULL']
          : []),
      ]
      let deleted = 0
      for (const statement of statements) deleted += (await this.#query(statement, [key, spared], 0)).rowCount ?? 0
      return deleted
    }
    const old = await deleteUpTo(uint32Bytes(time))
    if (maxBytes === Infinity) return old
    const sizes = isIndexed ? `${ENVELOPE_SIZES} UNION ALL ${MESSAGE_SIZES}` : ENVELOPE_SIZES
    const [last] = (await this.#query<{ key: Buffer }>(lastOverSize(sizes), [maxBytes, spared], 0)).rows
    return last === undefined ? old : old + (await deleteUpTo(last.key))
  }

  async stats(): Promise<ArchiveStats> {
    type Row = { count: string; bytes: string; oldest: Buffer | null; newest: Buffer | null }
    const rows: Row[] = []
    for (const sizes of (await this.#isIndexed()) ? [ENVELOPE_SIZES, MESSAGE_SIZES] : [ENVELOPE_SIZES])
      rows.push(...(await this.#query<Row>(statsOf(sizes), undefined, 0)).rows)
    const [envelopes, messages = 0] = rows.map(({ count }) => Number(count))
    return {
      envelopes,
      ...(messages > 0 && { messages }),
      bytes: rows.reduce((sum, { bytes }) => sum + Number(bytes), 0),
      ...spanOf(rows.flatMap(({ oldest, newest }) => [oldest?.readUInt32BE(), newest?.readUInt32BE()])),
    }
  }

  close(): Promise<void> {
    return this.pool.end()
  }

  /** Asked each time, since another daemon may bring that about. */
  async #isIndexed(): Promise<boolean> {
    return (await this.#query('SELECT FROM waku_bridge_format WHERE version >= $1', [INDEXED_VERSION])).rowCount !== 0
  }

  /** A `timeout` of 0 is for work that grows with the whole archive. */
  async #query<Row extends pg.QueryResultRow>(
    text: string,
    values?: unknown[],
    timeout = QUERY_TIMEOUT,
  ): Promise<pg.QueryResult<Row>> {
    const config = { text, values, query_timeout: timeout }
    try {
      return await this.pool.query<Row>(config)
    } catch (error) {
      throw new UserError(`cannot use ${PLACE}: ${causeOf(error)}; check --mailserver-postgres-url and the database`)
    }
  }
}
