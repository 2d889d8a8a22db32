import { parseHex } from '../base/bytes.js'
import { keccak256 } from '../keccak/index.js'

/** A topic's four bytes as an unsigned big-endian number: 0x007f80ff. */
export type Topic = number

export function formatTopic(topic: Topic): string {
  return `0x${topic.toString(16).padStart(8, '0')}`
}

export function parseTopic(text: string, what = 'a topic'): Topic {
  return parseHex(text, what, 4).readUInt32BE()
}

/** The topic of a Status public chat. */
export function chatTopic(name: string): Topic {
  return keccak256(Buffer.from(name)).readUInt32BE()
}
