import { kernel, SPONGE_SIZE } from './kernel.js'

/** The nonce search works in runs of this many tries. */
export const SEARCH_RUN = 256

const HALF = kernel.window.length / 2

function absorb(data: Uint8Array): void {
  const { window } = kernel
  for (let at = 0; at < data.length; at += window.length) {
    const part = data.length <= window.length ? data : data.subarray(at, at + window.length)
    window.set(part)
    kernel.absorb(part.length)
  }
}

function readDigest(out: Buffer): Buffer {
  kernel.digest()
  out.set(kernel.hash)
  return out
}

/** Keccak-256 as Ethereum uses it, not SHA-3. Given `out`, it allocates nothing for up to 64 KiB of data. */
export function keccak256(data: Uint8Array, out: Buffer = Buffer.allocUnsafe(32)): Buffer {
  kernel.sponge.fill(0)
  absorb(data)
  return readDigest(out)
}

/** A running Keccak-256 that can be read without ending it. */
export class Keccak {
  /** `state` is plain bytes, so that a half-done hash can move to another thread. */
  constructor(readonly state: Uint8Array = new Uint8Array(SPONGE_SIZE)) {}

  reset(): this {
    this.state.fill(0)
    return this
  }

  update(data: Uint8Array): this {
    kernel.sponge.set(this.state)
    absorb(data)
    this.state.set(kernel.sponge)
    return this
  }

  /** `update` of this state and another, on the two SIMD lanes. */
  updateWith(data: Uint8Array, other: Keccak, otherData: Uint8Array): void {
    kernel.sponge.set(this.state)
    kernel.secondSponge.set(other.state)
    for (let at = 0; at < Math.max(data.length, otherData.length); at += HALF) {
      const [first, second] = [data.subarray(at, at + HALF), otherData.subarray(at, at + HALF)]
      kernel.window.set(first)
      kernel.window.set(second, HALF)
      kernel.absorbTwo(first.length, second.length)
    }
    this.state.set(kernel.sponge)
    other.state.set(kernel.secondSponge)
  }

  digest(out: Buffer = Buffer.allocUnsafe(32)): Buffer {
    kernel.sponge.set(this.state)
    return readDigest(out)
  }

  /**
   * The smallest `low` in [from, from + count) for which appending high:low, big-endian, gives a hash with `bits`
   * leading zero bits (at most 64). `from` and `count` are multiples of SEARCH_RUN.
   */
  search(high: number, from: number, count: number, bits: number): number | undefined {
    if (bits === 0) return from
    kernel.sponge.set(this.state)
    const offset = kernel.search(high, from, count / SEARCH_RUN, bits)
    return offset < 0 ? undefined : from + offset
  }
}
