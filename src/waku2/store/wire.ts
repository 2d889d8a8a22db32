// WAKU2-STORE, version 3.
import { MalformedError } from '../../base/errors.js'
import { Decoded, encode } from '../codec.js'
import type { Outcome } from '../exchange.js'
import { messageType } from '../protobuf.js'

export const STORE_PROTOCOL = '/vac/waku/store-query/3.0.0'
export const MAX_PAGE_SIZE = 100
export const HASH_SIZE = 32

/** All criteria that are given must hold. */
export interface StoreQuery {
  includeData: boolean
  pubsubTopic?: string
  contentTopics: readonly string[]
  /** Nanoseconds since 1970, both included, as in nwaku. */
  start?: bigint
  end?: bigint
  hashes: readonly Buffer[]
  /** An entry's hash. Only what lies beyond it is found. */
  cursor?: Buffer
  forward: boolean
  limit: number
}

export interface StoreEntry {
  hash: Buffer
  /** An encoded WakuMessage. */
  message?: Uint8Array
  pubsubTopic?: string
}

/** Oldest first, whichever way the paging goes. It has a cursor if there is more. */
export interface StorePage {
  entries: StoreEntry[]
  cursor?: Buffer
}

const DEFAULT_PAGE_SIZE = 20
const REQUEST = messageType({
  id: [1, 'string'],
  includeData: [2, 'bool'],
  pubsubTopic: [10, 'string'],
  contentTopics: [11, 'string', 'repeated'],
  start: [12, 'sint64'],
  end: [13, 'sint64'],
  hashes: [20, 'bytes', 'repeated'],
  cursor: [51, 'bytes'],
  forward: [52, 'bool'],
  limit: [53, 'uint64'],
})
const RESPONSE = messageType({
  id: [1, 'string'],
  status: [10, 'uint32'],
  text: [11, 'string'],
  entries: [20, 'bytes', 'repeated'],
  cursor: [51, 'bytes'],
})
const ENTRY = messageType({ hash: [1, 'bytes'], message: [2, 'bytes'], pubsubTopic: [3, 'string'] })

function checkHash(hash: Buffer | undefined, what: string): Buffer {
  if (hash?.length !== HASH_SIZE) throw new MalformedError(`expected ${what} of ${HASH_SIZE} bytes`)
  return hash
}

function readCursor(fields: Decoded): Buffer | undefined {
  const cursor = fields.bytes('cursor')
  return cursor?.length ? checkHash(cursor, 'a cursor') : undefined
}

export function encodeQuery(id: string, query: StoreQuery): Buffer {
  return encode(REQUEST, { id, ...query })
}

export function decodeQuery(bytes: Uint8Array): StoreQuery {
  const fields = new Decoded(REQUEST, bytes)
  const limit = fields.bigint('limit')
  return {
    includeData: fields.isTrue('includeData'),
    pubsubTopic: fields.text('pubsubTopic') || undefined,
    contentTopics: fields.texts('contentTopics'),
    start: fields.bigint('start'),
    end: fields.bigint('end'),
    hashes: fields.byteLists('hashes').map((hash) => checkHash(hash, 'each hash')),
    cursor: readCursor(fields),
    forward: fields.isTrue('forward'),
    limit: Math.min(Number(limit) || DEFAULT_PAGE_SIZE, MAX_PAGE_SIZE),
  }
}

export function encodeResponse(
  id: string,
  { status, text, entries = [], cursor }: Outcome & Partial<StorePage>,
): Buffer {
  return encode(RESPONSE, { id, status, text, entries: entries.map((entry) => encode(ENTRY, { ...entry })), cursor })
}

export function decodeResponse(bytes: Uint8Array): Outcome & StorePage & { id: string } {
  const fields = new Decoded(RESPONSE, bytes)
  const entries = fields.byteLists('entries').map((each) => {
    const entry = new Decoded(ENTRY, each)
    return {
      hash: checkHash(entry.bytes('hash'), "an entry's hash"),
      message: entry.bytes('message'),
      pubsubTopic: entry.text('pubsubTopic'),
    }
  })
  return {
    id: fields.text('id') ?? '',
    status: fields.number('status') ?? 0,
    text: fields.text('text') ?? '',
    entries,
    cursor: readCursor(fields),
  }
}
