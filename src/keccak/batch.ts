import { kernel, MAX_SPANS } from './kernel.js'

let count = 0

/**
 * Hashes many short inputs on the two SIMD lanes. Put them into `bytes`, `add` each one's span, and call `hash`.
 * Any other hashing on this thread overwrites `bytes`.
 */
export const batch = {
  bytes: kernel.window,
  maxSpans: MAX_SPANS,

  /** For one more span, which ends at `end`. */
  hasRoom(end: number): boolean {
    return count < MAX_SPANS && end <= kernel.window.length
  },

  add(start: number, end: number): void {
    kernel.spans[2 * count] = start
    kernel.spans[2 * count + 1] = end
    count++
  },

  /** 32 bytes for each span that was added, in memory of their own. */
  hash(): Uint8Array {
    kernel.hashSpans(count)
    const hashes = kernel.hashes.slice(0, 32 * count)
    count = 0
    return hashes
  },
}
