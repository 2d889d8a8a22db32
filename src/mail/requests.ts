// History requests and Request Complete, in each form that a deployed client or server uses.
import { EMPTY, uint32Bytes } from '../base/bytes.js'
import { MalformedError } from '../base/errors.js'
import { asBytes, asList, asUint, decodeRlp, encodeRlp, type RlpValue } from '../base/rlp.js'
import { BLOOM_SIZE, fullBloom } from '../envelope/bloom.js'
import { Envelope } from '../envelope/envelope.js'
import { CURSOR_SIZE, KEY_SIZE, type Query } from './archive.js'

/** The forms that travel encrypted in an envelope. `spec` is 8/WAKU-MAIL, which Nim follows. */
export const SEALED_FORMS = ['status-go', 'status-go-2019', 'spec', 'geth'] as const
export type SealedForm = (typeof SEALED_FORMS)[number]

export interface Request {
  form: SealedForm | 'plain'
  /** An upper bound or a limit of 0 is left as it came. */
  query: Query
}

/** A request's id, and the way to its content: `open` decrypts an envelope's data. Reading may throw a MalformedError. */
export interface RequestPacket {
  id: Buffer
  read(open: (data: Buffer) => Buffer): Request
}

export type Completion = { id: Buffer; lastHash: Buffer; cursor?: Buffer } | { id: Buffer; error: string }

export const MAX_PAGE_SIZE = 1000
export const MAX_REQUEST_TOPICS = 1000
const ERROR_PREFIX = Buffer.from('ERROR=')
const ENVELOPE_FIELDS = 5

type Fields = Partial<Record<'lower' | 'upper' | 'bloom' | 'topics' | 'limit' | 'cursor', RlpValue>>

/** Go writes a missing list as an empty string, and Nim a missing string as an empty list. */
function unlessEmpty(value: RlpValue | undefined): RlpValue | undefined {
  return value?.length === 0 ? undefined : value
}

function toQuery(fields: Fields): Query {
  const topics = asList(unlessEmpty(fields.topics) ?? [], 'the topics')
  if (topics.length > MAX_REQUEST_TOPICS)
    throw new MalformedError(`expected at most ${MAX_REQUEST_TOPICS} topics, not ${topics.length}`)
  const cursor = asBytes(unlessEmpty(fields.cursor) ?? EMPTY, 'a cursor')
  if (![0, CURSOR_SIZE, KEY_SIZE].includes(cursor.length))
    throw new MalformedError(`expected a cursor of ${CURSOR_SIZE} bytes, not ${cursor.length}`)
  return {
    lower: asUint(fields.lower, 'the lower bound'),
    upper: asUint(fields.upper, 'the upper bound'),
    bloom: asBytes(unlessEmpty(fields.bloom) ?? fullBloom(), 'a bloom filter', BLOOM_SIZE),
    topics: topics.map((topic) => asBytes(topic, 'a topic', 4).readUInt32BE()),
    limit: asUint(fields.limit ?? EMPTY, 'the limit'),
    cursor: cursor.length === 0 ? undefined : cursor.subarray(0, CURSOR_SIZE),
  }
}

export function decodeRequestPayload(payload: Buffer): Request {
  // No time before 2072 begins with the byte of an RLP list.
  if (payload.length >= 8 && payload[0] < 0xc0) {
    // status-go of 2018 put a limit and a cursor after go-ethereum's fields.
    const [lower, upper, bloom, limit, cursor] = [[0, 4], [4, 8], [8, 72], [72, 76], [76]].map(([from, to]) =>
      payload.subarray(from, to),
    )
    return {
      form: limit.length === 0 ? 'geth' : 'status-go-2019',
      query: toQuery({ lower, upper, bloom, limit, cursor }),
    }
  }
  const [lower, upper, bloom, ...rest] = asList(decodeRlp(payload, 'a history request'), 'a history request')
  if (Array.isArray(rest[0]) || rest.length > 3) {
    return {
      form: 'status-go',
      query: toQuery({ lower, upper, bloom, topics: rest[0], limit: rest[1], cursor: rest[2] }),
    }
  }
  // After the cursor comes status-go's batch flag, or the specification's topics.
  const [limit, cursor, last] = rest
  if (last instanceof Uint8Array)
    return { form: 'status-go-2019', query: toQuery({ lower, upper, bloom, limit, cursor }) }
  return { form: 'spec', query: toQuery({ lower, upper, bloom, limit, cursor, topics: last }) }
}

export function encodeRequestPayload(
  { lower, upper, bloom, topics, limit, cursor = EMPTY }: Query,
  form: SealedForm,
): Buffer {
  const topicList = topics.map(uint32Bytes)
  switch (form) {
    case 'status-go':
      return encodeRlp([lower, upper, bloom, topicList, limit, cursor, 1])
    case 'status-go-2019':
      return encodeRlp([lower, upper, bloom, limit, cursor, 1])
    case 'spec':
      return encodeRlp([lower, upper, bloom, limit, cursor, ...(topics.length > 0 ? [topicList] : [])])
    case 'geth':
      return Buffer.concat([uint32Bytes(lower), uint32Bytes(upper), bloom])
  }
}

/** Throws a MalformedError if not even an id can be made out. */
export function decodeRequestPacket(rlp: Buffer): RequestPacket {
  const fields = asList(decodeRlp(rlp, 'a P2P Request'), 'a P2P Request')
  if (fields.length === ENVELOPE_FIELDS) {
    const envelope = new Envelope(rlp)
    return { id: envelope.hash, read: (open) => decodeRequestPayload(open(envelope.data)) }
  }
  const [id, lower, upper, limit, cursor, bloom, topics] = fields
  return {
    id: asBytes(id, "a request's id", 32),
    read: () => ({ form: 'plain', query: toQuery({ lower, upper, limit, cursor, bloom, topics }) }),
  }
}

/** The specification's list cannot hold an error, so an error is always status-go's string. */
export function encodeCompletion(completion: Completion, form?: Request['form']): Buffer {
  if ('error' in completion)
    return encodeRlp(Buffer.concat([ERROR_PREFIX, completion.id, Buffer.from(completion.error)]))
  const parts = [completion.id, completion.lastHash, completion.cursor ?? EMPTY]
  return encodeRlp(form === 'spec' ? parts : Buffer.concat(parts))
}

export function decodeCompletion(rlp: Buffer): Completion {
  const value = decodeRlp(rlp, 'a Request Complete')
  const bytes = Array.isArray(value)
    ? Buffer.concat(value.slice(0, 3).map((part) => asBytes(unlessEmpty(part) ?? EMPTY, 'a part')))
    : asBytes(value, 'a reply')
  const failed = !Array.isArray(value) && bytes.subarray(0, ERROR_PREFIX.length).equals(ERROR_PREFIX)
  const body = bytes.subarray(failed ? ERROR_PREFIX.length : 0)
  const id = asBytes(body.subarray(0, 32), "a request's id", 32)
  if (failed) return { id, error: body.toString('utf8', 32, 32 + 500) }
  return { id, lastHash: body.subarray(32, 64), cursor: body.length > 64 ? body.subarray(64) : undefined }
}
