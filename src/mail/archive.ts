import { EMPTY, uint32Bytes } from '../base/bytes.js'
import type { Envelope } from '../envelope/envelope.js'
import type { Topic } from '../envelope/topic.js'
import type { MessageIndex } from './message-index.js'

/** An archive begins in this format. It gets the next, with an index of messages, when it first serves store clients. */
export const PLAIN_VERSION = 1
export const INDEXED_VERSION = 2

/** A cursor is the start of an archive key: sending time (4) ‖ hash (32). The topic (4) follows. */
export const CURSOR_SIZE = 36
export const KEY_SIZE = 40
export const MAX_SCANNED = 250_000

export interface Query {
  /** Sending times in Unix seconds, both included. */
  lower: number
  upper: number
  /** If there are any, the bloom is ignored. */
  topics: readonly Topic[]
  bloom: Uint8Array
  limit: number
  /** Only what comes after it is found. */
  cursor?: Buffer
  /** A bloom query that has passed over this many returns what it has, with a cursor. MAX_SCANNED by default. */
  maxScanned?: number
}

export interface Listed {
  key: Buffer
  size: number
}

/** Oldest first. It has a cursor if there may be more. */
export interface Page {
  entries: Listed[]
  cursor?: Buffer
}

export interface ArchiveStats {
  envelopes: number
  /** The v2 messages that were not made of those envelopes. Missing if there are none. */
  messages?: number
  bytes: number
  /** Sending times; missing if the archive is empty. */
  oldest?: number
  newest?: number
}

export interface Pruning {
  signal?: AbortSignal
  /** What was sent at or before this time stays, though it counts towards the size. */
  sparedUntil?: number
}

export interface Archive {
  readonly index: MessageIndex
  /** Resolves, with the number that were new, when they would survive a crash. */
  put(envelopes: readonly Envelope[]): Promise<number>
  find(query: Query): Promise<Page>
  /** The envelopes' RLP, in order. Any that were pruned since they were found are left out. */
  read(keys: readonly Buffer[]): Promise<Buffer[]>
  /** Deletes the envelopes and messages sent before `time`, and then the oldest until at most `maxBytes` are left. Returns how many. */
  prune(time: number, maxBytes: number, options?: Pruning): Promise<number>
  stats(): Promise<ArchiveStats>
  close(): Promise<void>
}

/** The same key as status-go's. */
export function archiveKey(envelope: Envelope): Buffer {
  return Buffer.concat([uint32Bytes(envelope.sent >>> 0), envelope.hash, uint32Bytes(envelope.topic)])
}

/** Comes after every key that begins with `start`. */
function above(start: Buffer): Buffer {
  return Buffer.concat([start, Buffer.alloc(KEY_SIZE + 1 - start.length, 0xff)])
}

/** Only the keys after this one may be pruned. */
export function lastSpared({ sparedUntil }: Pruning): Buffer {
  return sparedUntil === undefined ? EMPTY : above(uint32Bytes(sparedUntil))
}

/** The keys that a query may find lie strictly between these two. */
export function keyRange({ lower, upper, cursor }: Query): { after: Buffer; before: Buffer } {
  const first = uint32Bytes(lower)
  return {
    after: cursor === undefined || cursor.compare(first) < 0 ? first : above(cursor),
    before: above(uint32Bytes(upper)),
  }
}

export function spanOf(times: readonly (number | undefined)[]): Pick<ArchiveStats, 'oldest' | 'newest'> {
  const known = times.filter((time) => time !== undefined).sort((a, b) => a - b)
  return { oldest: known.at(0), newest: known.at(-1) }
}

/** `found` has one entry more than the limit if there is a next page. */
export function toPage(found: Listed[], limit: number): Page {
  if (found.length <= limit) return { entries: found }
  return { entries: found.slice(0, limit), cursor: found[limit - 1].key.subarray(0, CURSOR_SIZE) }
}
