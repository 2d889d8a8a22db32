// Tells what some bytes are. It goes by their start, so that the error for a truncated item names the right thing.
import { type NodeRecord, readNodeRecord } from '../../address/record.js'
import { MalformedError } from '../../base/errors.js'
import { Envelope, envelopesIn } from '../../envelope/envelope.js'
import type { Dialect } from '../../waku0/dialects/index.js'
import { WAKU_0, WAKU_1 } from '../../waku0/dialects/waku.js'
import { WHISPER } from '../../waku0/dialects/whisper.js'
import { DEFAULT_LEGACY_LIMITS as LIMITS } from '../../waku0/limits.js'
import type { StatusOptions } from '../../waku0/options.js'
import { decodeWakuMessage, type WakuMessage } from '../../waku2/message.js'

export type Item = { bytes: Buffer } & (
  | { type: 'envelope'; envelope: Envelope }
  | { type: 'envelopes'; envelopes: Envelope[] }
  | { type: 'status' | 'status-update'; dialect: Dialect; options: StatusOptions }
  | { type: 'waku-message'; message: WakuMessage }
  | { type: 'record'; record: NodeRecord }
)

// The tags of a WakuMessage's payload and content topic.
export const PAYLOAD_TAG = 0x0a
export const CONTENT_TOPIC_TAG = 0x12

/** Where the content of the RLP item at `at` begins. */
function bodyAt(bytes: Buffer, at: number): number {
  const tag = bytes[at] ?? 0
  return tag < 0x80 ? at : at + 1 + Math.max(0, tag - (tag >= 0xc0 ? 0xf7 : 0xb7))
}

/** The size that the RLP item at `at` claims, header included, whether or not it is all there. */
export function declaredSize(bytes: Buffer, at = 0): number | undefined {
  const body = bodyAt(bytes, at)
  if (at >= bytes.length || body > bytes.length) return undefined
  if (body <= at + 1) return body === at ? 1 : 1 + (bytes[at] & 0x3f)
  return body - at + bytes.subarray(at + 1, body).reduce((sum, byte) => sum * 256 + byte, 0)
}

/** Whether the header and the lengths of the first four fields agree, which chance hardly ever brings about. */
export function beginsEnvelope(head: Buffer): boolean {
  const expiry = bodyAt(head, 0)
  const topic = expiry + 5 + (declaredSize(head, expiry + 5) ?? 0)
  const nonceSize = (declaredSize(head) ?? 0) - (topic + 5 + (declaredSize(head, topic + 5) ?? Infinity))
  return head[0] >= 0xc0 && head[expiry] === 0x84 && head[topic] === 0x84 && nonceSize >= 1 && nonceSize <= 9
}

export function isEnvelopeList(head: Buffer): boolean {
  const first = bodyAt(head, 0)
  return head[0] >= 0xc0 && head[first] >= 0xc0 && head[bodyAt(head, first)] === 0x84
}

/** Its first item is a signature of 64 bytes. */
function beginsRecord(head: Buffer): boolean {
  const first = bodyAt(head, 0)
  return head[first] === 0xb8 && head[first + 1] === 64
}

function update(bytes: Buffer, dialect: Dialect, code: number): Item {
  return { bytes, type: 'status-update', dialect, options: dialect.decodeUpdate(code, bytes, LIMITS) ?? {} }
}

function status(bytes: Buffer, dialect: Dialect): Item {
  return { bytes, type: 'status', dialect, options: dialect.decodeStatus(bytes, LIMITS) }
}

function recogniseList(bytes: Buffer): Item {
  const first = bodyAt(bytes, 0)
  const tag = bytes[first]
  if (beginsRecord(bytes)) return { bytes, type: 'record', record: readNodeRecord(bytes) }
  if (bytes[0] === 0xc0 || isEnvelopeList(bytes))
    return { bytes, type: 'envelopes', envelopes: [...envelopesIn(bytes)] }
  if (tag >= 0xc0) {
    const key = bytes[bodyAt(bytes, first)]
    if (key >= 48 && key < 0x80) return update(bytes, WAKU_0, 22)
    // On waku/1 the two look alike. Nodes give the light flag in every Status, and hardly ever in an update.
    const item = status(bytes, WAKU_1)
    return 'options' in item && item.options.light === undefined ? { ...item, type: 'status-update' } : item
  }
  if (tag === 0x80 && bytes[first + 1] >= 0xc0) return status(bytes, WAKU_0)
  if (tag === WHISPER.version && (bytes[first + 1] ?? 0x80) >= 0x80 && bytes[0] !== 0xc3) return status(bytes, WHISPER)
  let fields = 0
  for (let at = first; at < bytes.length && fields < 4; at += declaredSize(bytes, at) ?? Infinity) fields++
  if (fields === 3 && tag < 0x84 && declaredSize(bytes) === bytes.length) return update(bytes, WHISPER, 20)
  return { bytes, type: 'envelope', envelope: new Envelope(bytes) }
}

/** Throws a MalformedError that gives the byte offset. */
export function recognise(bytes: Buffer): Item {
  if (bytes[0] >= 0xc0) return recogniseList(bytes)
  if (bytes[0] === 0x88 || (bytes[0] === 0x80 && bytes.length === 1)) return update(bytes, WHISPER, 2)
  if (bytes[0] === 0xb8 && bytes[1] === 64) return update(bytes, WHISPER, 3)
  if (bytes[0] !== PAYLOAD_TAG && bytes[0] !== CONTENT_TOPIC_TAG)
    throw new MalformedError('expected an envelope, a list of envelopes, a Status, a WakuMessage or a node record', 0)
  const message = decodeWakuMessage(bytes)
  if (message.contentTopic === '') throw new MalformedError("expected a WakuMessage's content topic", bytes.length)
  return { bytes, type: 'waku-message', message }
}
