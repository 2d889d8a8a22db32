import { integerArgument, wrongArgument } from '../base/arguments.js'
import { asBuffer, parseHex } from '../base/bytes.js'
import { keccak256 } from '../keccak/index.js'

/** A topic's four bytes as an unsigned big-endian number: 0x007f80ff. */
export type Topic = number

export function formatTopic(topic: Topic): string {
  return `0x${topic.toString(16).padStart(8, '0')}`
}

export function parseTopic(text: string, what = 'a topic'): Topic {
  return parseHex(text, what, 4).readUInt32BE()
}

/** A library's caller may give the number, its hex with 0x, or the four bytes. */
export function topicArgument(value: unknown, name: string): Topic {
  if (typeof value === 'number') return integerArgument(value, name)
  if (typeof value === 'string' && /^0x[\da-f]{8}$/i.test(value)) return Number(value)
  if (value instanceof Uint8Array && value.length === 4) return asBuffer(value).readUInt32BE()
  throw wrongArgument(name, "a topic of 4 bytes, such as 0x007f80ff or '0x007f80ff'", value)
}

/** The topic of a Status public chat. */
export function chatTopic(name: string): Topic {
  return keccak256(Buffer.from(name)).readUInt32BE()
}
