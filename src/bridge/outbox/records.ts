// The journal's format. Each crossing key has one record, so a message is never both waiting and crossed.
import { crc32 } from 'node:zlib'
import { MalformedError } from '../../base/errors.js'
import { EVIDENCE, type Receipt, Receipts } from './receipts.js'

export const JOURNAL_VERSION = 1

export const DIRECTIONS = ['v1_to_v2', 'v2_to_v1'] as const
export type Direction = (typeof DIRECTIONS)[number]

export interface WaitingRecord {
  direction: Direction
  /** Its place in the order of arrival. */
  sequence: number
  /** Milliseconds since 1970. */
  queuedAt: number
  /** Towards v2, its envelope's expiry. Towards legacy, that of the last envelope sealed for it, or 0. */
  expiry: number
  /** The encoded WakuMessage. */
  data: Uint8Array
}

/** `until` is the Unix time up to which it must not cross again. */
export type JournalRecord = WaitingRecord | { until: number }

// CRC-32 (4) ‖ kind (1) ‖ until (6), or CRC-32 (4) ‖ kind (1) ‖ sequence (6) ‖ queuedAt (6) ‖ expiry (4) ‖ data.
// LevelDB does not verify its own checksums when it reads.
const CROSSED = 2
const CROSSED_SIZE = 11
const WAITING_HEAD = 21

function checksum(key: Buffer, bytes: Buffer): number {
  return crc32(bytes.subarray(4), crc32(key))
}

export function encodeRecord(key: Buffer, record: JournalRecord): Buffer {
  const bytes = Buffer.allocUnsafe('until' in record ? CROSSED_SIZE : WAITING_HEAD + record.data.length)
  if ('until' in record) {
    bytes[4] = CROSSED
    bytes.writeUIntBE(record.until, 5, 6)
  } else {
    bytes[4] = DIRECTIONS.indexOf(record.direction)
    bytes.writeUIntBE(record.sequence, 5, 6)
    bytes.writeUIntBE(Math.floor(record.queuedAt), 11, 6)
    bytes.writeUInt32BE(record.expiry, 17)
    bytes.set(record.data, WAITING_HEAD)
  }
  bytes.writeUInt32BE(checksum(key, bytes))
  return bytes
}

export function decodeRecord(key: Buffer, bytes: Buffer): JournalRecord {
  const kind = bytes[4]
  if (
    bytes.length < (kind === CROSSED ? CROSSED_SIZE : WAITING_HEAD) ||
    kind > CROSSED ||
    bytes.readUInt32BE() !== checksum(key, bytes)
  ) {
    throw new MalformedError('a record fails its checksum')
  }
  if (kind === CROSSED) return { until: bytes.readUIntBE(5, 6) }
  return {
    direction: DIRECTIONS[kind],
    sequence: bytes.readUIntBE(5, 6),
    queuedAt: bytes.readUIntBE(11, 6),
    expiry: bytes.readUInt32BE(17),
    data: bytes.subarray(WAITING_HEAD),
  }
}

// CRC-32 (4), and for each end point that has a waiting message: evidence (1) ‖ length (1) ‖ the end of its name.
// These records have keys of their own, which a release that does not know them never reads.
const STORED_NAME_SIZE = 16

export function encodeReceipts(key: Buffer, receipts: Receipts): Buffer {
  const parts = receipts.list().flatMap(({ by, role, evidence, doubted }) => {
    if (role !== 'end-point' || evidence === 'declined' || doubted) return []
    const name = Buffer.from(by.slice(-STORED_NAME_SIZE))
    return [Buffer.of(EVIDENCE.indexOf(evidence), name.length), name]
  })
  const bytes = Buffer.concat([Buffer.alloc(4), ...parts])
  bytes.writeUInt32BE(checksum(key, bytes))
  return bytes
}

export function decodeReceipts(key: Buffer, bytes: Buffer): Receipts {
  if (bytes.length < 4 || bytes.readUInt32BE() !== checksum(key, bytes))
    throw new MalformedError('a record fails its checksum')
  const receipts: Receipt[] = []
  for (let at = 4; at + 2 < bytes.length; at += 2 + bytes[at + 1]) {
    const by = bytes.toString('utf8', at + 2, at + 2 + bytes[at + 1])
    receipts.push({ by, role: 'end-point', evidence: EVIDENCE.at(bytes[at]) ?? 'ping' })
  }
  return Receipts.of(receipts)
}
