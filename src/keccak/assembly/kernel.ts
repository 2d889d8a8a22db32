// The Keccak-256 sponge and the nonce search. A sponge is 200 bytes of state, then how full its block is.
import { permute } from './permutation'

const RATE: usize = 136
const FILL: usize = 200
const SPONGE_SIZE = 208
const WINDOW_SIZE = 65536
const MAX_SPANS = 256
const IDLE: usize = MAX_SPANS

export const SPONGE = memory.data(SPONGE_SIZE, 16)
export const SECOND_SPONGE = memory.data(SPONGE_SIZE, 16)
export const DIGEST = memory.data(SPONGE_SIZE, 16)
export const WINDOW = memory.data(WINDOW_SIZE, 16)
/** A start and an end within WINDOW for each input of `hashSpans`. */
export const SPANS = memory.data(8 * MAX_SPANS, 16)
export const HASHES = memory.data(32 * MAX_SPANS, 16)
const LANE_SPANS = memory.data(8, 16)
const LAST_BLOCKS = memory.data(2 * 136, 16)
const SECOND_WINDOW = WINDOW + WINDOW_SIZE / 2
const PAIR = memory.data(25 * 16, 16)
const PAIR_OUT = memory.data(25 * 16, 16)

function xorByte(at: usize, byte: u32): void {
  store<u8>(at, load<u8>(at) ^ u8(byte))
}

function pad(state: usize, fill: usize): void {
  xorByte(state + fill, 0x01)
  xorByte(state + RATE - 1, 0x80)
}

function loadTwo(first: usize, second: usize): v128 {
  return v128.load64_lane(second, v128.load64_zero(first), 1)
}

function absorbInto(sponge: usize, from: usize, length: usize): void {
  let fill = load<usize>(sponge + FILL)
  for (let at = from, end = from + length; at < end; ) {
    const stop = min<usize>(RATE, fill + end - at)
    for (; fill + 8 <= stop; fill += 8, at += 8) store<u64>(sponge + fill, load<u64>(sponge + fill) ^ load<u64>(at))
    for (; fill < stop; fill++, at++) xorByte(sponge + fill, load<u8>(at))
    if (fill === RATE) {
      permute<u64>(sponge, sponge)
      fill = 0
    }
  }
  store<usize>(sponge + FILL, fill)
}

/** Absorbs the first `length` bytes of WINDOW into SPONGE. */
export function absorb(length: usize): void {
  absorbInto(SPONGE, WINDOW, length)
}

/** Absorbs the start of each half of WINDOW into a sponge of its own, with the blocks that they share side by side. */
export function absorbTwo(length: usize, secondLength: usize): void {
  const head = min<usize>(length, (RATE - load<usize>(SPONGE + FILL)) % RATE)
  const secondHead = min<usize>(secondLength, (RATE - load<usize>(SECOND_SPONGE + FILL)) % RATE)
  absorbInto(SPONGE, WINDOW, head)
  absorbInto(SECOND_SPONGE, SECOND_WINDOW, secondHead)
  const first = WINDOW + head
  const second = SECOND_WINDOW + secondHead
  const shared = (min<usize>(length - head, secondLength - secondHead) / RATE) * RATE
  for (let at: usize = 0; at < FILL; at += 8) store<v128>(PAIR + 2 * at, loadTwo(SPONGE + at, SECOND_SPONGE + at))
  for (let block: usize = 0; block < shared; block += RATE) {
    for (let at: usize = 0; at < RATE; at += 8) {
      store<v128>(PAIR + 2 * at, v128.xor(load<v128>(PAIR + 2 * at), loadTwo(first + block + at, second + block + at)))
    }
    permute<v128>(PAIR, PAIR)
  }
  for (let at: usize = 0; at < FILL; at += 8) {
    store<u64>(SPONGE + at, load<u64>(PAIR + 2 * at))
    store<u64>(SECOND_SPONGE + at, load<u64>(PAIR + 2 * at + 8))
  }
  absorbInto(SPONGE, first + shared, length - head - shared)
  absorbInto(SECOND_SPONGE, second + shared, secondLength - secondHead - shared)
}

/** Gives a lane of PAIR the next span, or none. */
function takeSpan(lane: usize, span: usize, count: usize): void {
  store<usize>(LANE_SPANS + 4 * lane, span < count ? span : IDLE)
  for (let at: usize = 0; at < FILL; at += 8) store<u64>(PAIR + 2 * at + 8 * lane, 0)
}

/** Where the next block of a lane's span lies. The last one is padded in a copy, since other spans may follow it. */
function nextBlock(lane: usize): usize {
  const span = load<usize>(LANE_SPANS + 4 * lane)
  const last = LAST_BLOCKS + lane * RATE
  if (span === IDLE) return last
  const start = load<usize>(SPANS + 8 * span)
  const left = load<usize>(SPANS + 8 * span + 4) - start
  store<usize>(SPANS + 8 * span, start + RATE)
  if (left >= RATE) return WINDOW + start
  for (let at: usize = 0; at < RATE; at += 8) {
    const bytes = isize(left - at)
    const kept: u64 = bytes >= 8 ? ~u64(0) : bytes <= 0 ? 0 : (u64(1) << u64(8 * bytes)) - 1
    store<u64>(last + at, load<u64>(WINDOW + start + at) & kept)
  }
  pad(last, left)
  return last
}

/** Hashes `count` spans of WINDOW, two at a time. Whichever lane has finished takes the next. It uses SPANS up. */
export function hashSpans(count: usize): void {
  takeSpan(0, 0, count)
  takeSpan(1, 1, count)
  for (let done: usize = 0; done < count; ) {
    const first = nextBlock(0)
    const second = nextBlock(1)
    for (let at: usize = 0; at < RATE; at += 8) {
      store<v128>(PAIR + 2 * at, v128.xor(load<v128>(PAIR + 2 * at), loadTwo(first + at, second + at)))
    }
    permute<v128>(PAIR, PAIR)
    for (let lane: usize = 0; lane < 2; lane++) {
      const span = load<usize>(LANE_SPANS + 4 * lane)
      if (span === IDLE || load<usize>(SPANS + 8 * span) <= load<usize>(SPANS + 8 * span + 4)) continue
      for (let at: usize = 0; at < 32; at += 8) store<u64>(HASHES + 32 * span + at, load<u64>(PAIR + 2 * at + 8 * lane))
      takeSpan(lane, done + 2, count)
      done++
    }
  }
}

/** Leaves the hash so far at DIGEST, and SPONGE as it was. */
export function digest(): void {
  memory.copy(DIGEST, SPONGE, SPONGE_SIZE)
  pad(DIGEST, load<usize>(DIGEST + FILL))
  permute<u64>(DIGEST, DIGEST)
}

/**
 * Tries `runs` runs of 256 nonces from high:low on, after what SPONGE holds. Returns how far on the first nonce
 * lies whose hash begins with `bits` zero bits (1 to 64), or -1. `low` is a multiple of 256.
 *
 * Only the nonce's last byte changes within a run, so a nonce that straddles two blocks still costs one permutation.
 */
export function search(high: u32, low: u32, runs: u32, bits: u32): i32 {
  const mask = bswap<u64>(~u64(0) << u64(64 - bits))
  for (let run: u32 = 0; run < runs; run++) {
    memory.copy(DIGEST, SPONGE, SPONGE_SIZE)
    store<u64>(WINDOW, bswap<u64>((u64(high) << 32) | u64(low + run * 256)))
    absorbInto(DIGEST, WINDOW, 7)
    const fill = load<usize>(DIGEST + FILL)
    const endsBlock = fill === RATE - 1
    if (!endsBlock) pad(DIGEST, fill + 1)
    for (let lane: usize = 0; lane < 25; lane++) store<v128>(PAIR + lane * 16, v128.load64_splat(DIGEST + lane * 8))

    const lastByte = PAIR + (fill >> 3) * 16 + (fill & 7)
    const under = u32(load<u8>(lastByte))
    for (let byte: u32 = 0; byte < 256; byte += 2) {
      store<u8>(lastByte, u8(under ^ byte))
      store<u8>(lastByte + 8, u8(under ^ (byte + 1)))
      permute<v128>(PAIR, PAIR_OUT)
      if (endsBlock) {
        for (let half = PAIR_OUT; half <= PAIR_OUT + 8; half += 8) {
          xorByte(half, 0x01)
          xorByte(half + 16 * 16 + 7, 0x80)
        }
        permute<v128>(PAIR_OUT, PAIR_OUT)
      }
      if ((load<u64>(PAIR_OUT) & mask) === 0) return run * 256 + byte
      if ((load<u64>(PAIR_OUT + 8) & mask) === 0) return run * 256 + byte + 1
    }
  }
  return -1
}
