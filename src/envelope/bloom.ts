import type { Topic } from './topic.js'

export const BLOOM_SIZE = 64

function bloomBit(topic: Topic, index: number): number {
  return ((topic >>> (24 - 8 * index)) & 0xff) + (topic & (1 << index) ? 256 : 0)
}

/** The three bits of 512 that 5/WAKU0 projects a topic onto. */
export function bloomBits(topic: Topic): number[] {
  return [0, 1, 2].map((index) => bloomBit(topic, index))
}

export function fullBloom(): Buffer {
  return Buffer.alloc(BLOOM_SIZE, 0xff)
}

/** The specification's form, which is the one to announce. */
export function bloomOf(topics: Iterable<Topic>): Buffer {
  const bloom = Buffer.alloc(BLOOM_SIZE)
  for (const topic of topics) for (const bit of bloomBits(topic)) bloom[bit >> 3] |= 1 << (bit & 7)
  return bloom
}

export function bloomUnion(blooms: Iterable<Uint8Array>): Buffer {
  const union = Buffer.alloc(BLOOM_SIZE)
  for (const bloom of blooms) for (const [index, byte] of bloom.entries()) union[index] |= byte
  return union
}

/** Go keeps only the last bit when two fall in one byte. */
export function goBloomOf(topic: Topic): Buffer {
  const bloom = Buffer.alloc(BLOOM_SIZE)
  for (const bit of bloomBits(topic)) bloom[bit >> 3] = 1 << (bit & 7)
  return bloom
}

function hasBit(bloom: Uint8Array, bit: number): boolean {
  return (bloom[bit >> 3] & (1 << (bit & 7))) !== 0
}

/** Matches on Go's form, whose bits are among the specification's, and so serves filters of both kinds. */
export function bloomMatches(bloom: Uint8Array, topic: Topic): boolean {
  const first = bloomBit(topic, 0)
  const second = bloomBit(topic, 1)
  const third = bloomBit(topic, 2)
  return (
    hasBit(bloom, third) &&
    (hasBit(bloom, second) || second >> 3 === third >> 3) &&
    (hasBit(bloom, first) || first >> 3 === second >> 3 || first >> 3 === third >> 3)
  )
}
