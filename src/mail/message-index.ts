// The part of an archive that v2 clients read. It knows a message only by its place in time and its streams.
import type { Envelope } from '../envelope/envelope.js'

/** Seconds (4) ‖ nanoseconds (4) ‖ hash (32). It sorts as store v3 does, and by its start as an envelope's key does. */
export type Position = Buffer

export const HASH_OFFSET = 8
export const STREAM_SIZE = 16

export interface MessageKeys {
  position: Position
  /** What it can be listed by: ids of its pubsub topic, and of that with its content topic. */
  streams: [Buffer, Buffer]
}

/** A message that was not made of an archived envelope, and so has bytes of its own. */
export interface OwnRecord extends MessageKeys {
  data: Buffer
}

/** How envelopes appear as messages. */
export interface Mapping {
  /** When it changes, all envelopes are indexed again. */
  id: string
  keysOf(envelope: Envelope): MessageKeys | undefined
}

export interface Listing {
  stream: Buffer
  /** Positions strictly between these two are found. */
  after: Buffer
  before: Buffer
  forward: boolean
  limit: number
}

/** `size` is of what `read` would give. */
export type Located = MessageKeys & { size: number }

export type Content = { position: Position } & ({ data: Buffer } | { envelopeRlp: Buffer })

export interface Step {
  /** How many envelopes it has dealt with. */
  cleared: number
  /** Whether it took all that were marked when it began. */
  isDone: boolean
}

/**
 * Whoever writes an envelope, status-go included, only marks it as not indexed yet. `indexSome` works those off, so an
 * upgrade is the same as any other backlog, and a kill loses none of it.
 */
export interface MessageIndex {
  /** Brings the archive to format 2 if it is not, and marks every envelope if the mapping is new. */
  prepare(mappingId: string): Promise<void>
  /** About how many envelopes are marked. */
  countUnindexed(): Promise<number>
  indexSome(mapping: Mapping): Promise<Step>
  /** Resolves when they would survive a crash. One whose hash is there is skipped. */
  put(records: readonly OwnRecord[]): Promise<number>
  /** In the order of the listing. */
  list(listing: Listing): Promise<Position[]>
  locate(hashes: readonly Buffer[]): Promise<Located[]>
  /** Any that were pruned since they were found are left out. */
  read(positions: readonly Position[]): Promise<Content[]>
}
