import { compressSync, uncompressSync } from 'snappy'
import { MalformedError } from '../base/errors.js'
import { TooLargeError } from './frames.js'

/** A packet's RLP, compressed at most once however many peers get it. */
export class PacketBody {
  #compressed: Buffer | undefined

  constructor(readonly rlp: Buffer) {}

  get compressed(): Buffer {
    this.#compressed ??= compressSync(this.rlp)
    return this.#compressed
  }
}

/** The most that snappy, and the code before it, can make of `size` bytes. */
export function worstCompressedSize(size: number): number {
  return 40 + size + Math.floor(size / 6)
}

/** Checks the length that the block declares before anything is allocated. */
export function decompress(block: Buffer, maxSize: number): Buffer {
  let declared = 0
  for (let at = 0; at < Math.min(5, block.length); at++) {
    declared += (block[at] & 0x7f) * 2 ** (7 * at)
    if (block[at] < 0x80) break
  }
  if (declared > maxSize) throw new TooLargeError(declared, maxSize)
  try {
    const rlp = uncompressSync(block, { asBuffer: true })
    if (typeof rlp !== 'string') return rlp
  } catch {}
  throw new MalformedError('expected a snappy block')
}
