// An item's bytes, with each field labelled beside them.
import { childSpans, type RlpSpan, readSpan } from '../../base/rlp.js'
import { printable } from '../../base/text.js'
import { OPTION_KEYS } from '../../waku0/dialects/waku.js'
import { WHISPER_STATUS_FIELDS } from '../../waku0/dialects/whisper.js'
import { WAKU_MESSAGE } from '../../waku2/message.js'
import { fieldSpans } from '../../waku2/protobuf.js'
import type { Item } from '../input/recognise.js'
import { paint, plural } from './text.js'

export interface Segment {
  offset: number
  length: number
  label: string
}

const ENVELOPE_FIELDS = ['expiry', 'ttl', 'topic', 'data', 'nonce']
const PER_LINE = 16

function segment(start: number, end: number, label: string): Segment {
  return { offset: start, length: end - start, label }
}

function header(list: RlpSpan, label: string): Segment {
  return segment(list.start, list.body, `${label}: a list of ${plural(list.end - list.body, 'byte')}`)
}

/** A long value gets a line for its header. */
function value({ start, body, end }: Pick<RlpSpan, 'start' | 'body' | 'end'>, label: string): Segment[] {
  if (end - start <= PER_LINE) return [segment(start, end, label)]
  return [segment(start, body, `${label}: ${plural(end - body, 'byte')}`), segment(body, end, label)]
}

function fields(bytes: Buffer, list: RlpSpan, label: string, names: readonly string[]): Segment[] {
  return [
    header(list, label),
    ...[...childSpans(bytes, list)].flatMap((span, index) => value(span, names[index] ?? 'unknown field')),
  ]
}

function options(bytes: Buffer, list: RlpSpan, version: number): Segment[] {
  const pairs = [...childSpans(bytes, list)].flatMap((pair) => {
    const key = bytes[pair.body] === 0x80 ? 0 : bytes[pair.body]
    const name = OPTION_KEYS[version].get(key) ?? 'unknown option'
    return fields(bytes, pair, 'option', [`key: ${name}`, name])
  })
  return [header(list, 'options'), ...pairs]
}

export function segmentsOf(item: Item): Segment[] {
  const { bytes } = item
  if (item.type === 'waku-message')
    return fieldSpans(WAKU_MESSAGE, bytes).flatMap((span) =>
      value(span, `field ${span.number}, ${span.name ?? 'unknown'}`),
    )
  const root = readSpan(bytes, 0, bytes.length, 'an item')
  if (item.type === 'envelope') return fields(bytes, root, 'envelope', ENVELOPE_FIELDS)
  if (item.type === 'record') {
    const pairs = [...item.record.entries.keys()].flatMap((key) => ['key', printable(key)])
    return fields(bytes, root, 'node record', ['signature', 'sequence', ...pairs])
  }
  if (item.type === 'envelopes') {
    return [
      header(root, 'envelopes'),
      ...[...childSpans(bytes, root)].flatMap((span, index) =>
        fields(bytes, span, `envelope ${index + 1}`, ENVELOPE_FIELDS),
      ),
    ]
  }
  const { name, version } = item.dialect
  if (name === 'shh')
    return item.type === 'status'
      ? fields(bytes, root, 'Status', ['version', ...WHISPER_STATUS_FIELDS])
      : value(root, Object.keys(item.options)[0])
  if (version === 1 || item.type === 'status-update') return options(bytes, root, version)
  const [number, list, ...rest] = childSpans(bytes, root)
  return [
    header(root, 'Status'),
    ...value(number, 'version'),
    ...options(bytes, list, version),
    ...rest.flatMap((span) => value(span, 'unknown field')),
  ]
}

export function explain(item: Item): string {
  const lines: string[] = []
  for (const { offset, length, label } of segmentsOf(item)) {
    for (let at = offset; at < offset + length; at += PER_LINE) {
      const digits = item.bytes
        .toString('hex', at, Math.min(at + PER_LINE, offset + length))
        .replace(/(..)(?!$)/g, '$1 ')
      lines.push(
        `  ${paint('dim', String(at).padStart(6))}  ${at === offset ? `${digits.padEnd(3 * PER_LINE)} ${paint('cyan', label)}` : digits}`,
      )
    }
  }
  return lines.join('\n')
}
