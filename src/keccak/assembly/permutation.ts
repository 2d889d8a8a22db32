// Keccak-f[1600] in AssemblyScript, written once for T = u64 (one state) and T = v128 (two states side by side).

const ROUND_CONSTANTS = memory.data(24 * 8, 8)
const BETWEEN_ROUNDS = memory.data(25 * 16, 16)

// FIPS 202, algorithm 5.
for (let index = 0, lfsr = 1; index < 24; index++) {
  let constant: u64 = 0
  for (let bit = 0; bit < 7; bit++) {
    if (lfsr & 1) constant |= u64(1) << u64((1 << bit) - 1)
    lfsr = (lfsr << 1) ^ ((lfsr >> 7) * 0x171)
  }
  store<u64>(ROUND_CONSTANTS + index * 8, constant)
}

function xor<T>(a: T, b: T): T {
  return isVector<T>() ? v128.xor(a, b) : a ^ b
}

function rotate<T>(a: T, bits: i32): T {
  if (!isVector<T>()) return rotl<u64>(a, bits)
  // SIMD has no rotation, and a core has fewer units for shifts than for shuffles and sums.
  if (bits === 8) return i8x16.shuffle(a, a, 7, 0, 1, 2, 3, 4, 5, 6, 15, 8, 9, 10, 11, 12, 13, 14)
  if (bits === 56) return i8x16.shuffle(a, a, 1, 2, 3, 4, 5, 6, 7, 0, 9, 10, 11, 12, 13, 14, 15, 8)
  return v128.or(bits === 1 ? i64x2.add(a, a) : i64x2.shl(a, bits), i64x2.shr_u(a, 64 - bits))
}

/** a ^ (~b & c) */
function flip<T>(a: T, b: T, c: T): T {
  return isVector<T>() ? v128.xor(a, v128.andnot(c, b)) : a ^ (~b & c)
}

function lane<T>(state: usize, index: usize): T {
  return load<T>(state + index * sizeof<T>())
}

function parity<T>(state: usize, x: usize): T {
  const upper = xor<T>(xor<T>(lane<T>(state, x), lane<T>(state, x + 5)), lane<T>(state, x + 10))
  return xor<T>(xor<T>(upper, lane<T>(state, x + 15)), lane<T>(state, x + 20))
}

/** Theta and rho for one lane. */
function turn<T>(state: usize, index: usize, theta: T, bits: i32): T {
  return inline.always(rotate<T>(xor<T>(lane<T>(state, index), theta), bits))
}

/** Chi for one plane. */
function mix<T>(state: usize, y: usize, b0: T, b1: T, b2: T, b3: T, b4: T): void {
  store<T>(state + (5 * y + 0) * sizeof<T>(), flip<T>(b0, b1, b2))
  store<T>(state + (5 * y + 1) * sizeof<T>(), flip<T>(b1, b2, b3))
  store<T>(state + (5 * y + 2) * sizeof<T>(), flip<T>(b2, b3, b4))
  store<T>(state + (5 * y + 3) * sizeof<T>(), flip<T>(b3, b4, b0))
  store<T>(state + (5 * y + 4) * sizeof<T>(), flip<T>(b4, b0, b1))
}

/** One plane at a time, from memory to memory: ten live values fit the registers, where the 25 lanes would not. */
function runRound<T>(from: usize, to: usize, constant: usize): void {
  const c0 = inline.always(parity<T>(from, 0))
  const c1 = inline.always(parity<T>(from, 1))
  const c2 = inline.always(parity<T>(from, 2))
  const c3 = inline.always(parity<T>(from, 3))
  const c4 = inline.always(parity<T>(from, 4))
  const d0 = xor<T>(c4, inline.always(rotate<T>(c1, 1)))
  const d1 = xor<T>(c0, inline.always(rotate<T>(c2, 1)))
  const d2 = xor<T>(c1, inline.always(rotate<T>(c3, 1)))
  const d3 = xor<T>(c2, inline.always(rotate<T>(c4, 1)))
  const d4 = xor<T>(c3, inline.always(rotate<T>(c0, 1)))
  // Pi decides which lanes make each plane.
  inline.always(
    mix<T>(
      to,
      0,
      xor<T>(lane<T>(from, 0), d0),
      turn<T>(from, 6, d1, 44),
      turn<T>(from, 12, d2, 43),
      turn<T>(from, 18, d3, 21),
      turn<T>(from, 24, d4, 14),
    ),
  )
  inline.always(
    mix<T>(
      to,
      1,
      turn<T>(from, 3, d3, 28),
      turn<T>(from, 9, d4, 20),
      turn<T>(from, 10, d0, 3),
      turn<T>(from, 16, d1, 45),
      turn<T>(from, 22, d2, 61),
    ),
  )
  inline.always(
    mix<T>(
      to,
      2,
      turn<T>(from, 1, d1, 1),
      turn<T>(from, 7, d2, 6),
      turn<T>(from, 13, d3, 25),
      turn<T>(from, 19, d4, 8),
      turn<T>(from, 20, d0, 18),
    ),
  )
  inline.always(
    mix<T>(
      to,
      3,
      turn<T>(from, 4, d4, 27),
      turn<T>(from, 5, d0, 36),
      turn<T>(from, 11, d1, 10),
      turn<T>(from, 17, d2, 15),
      turn<T>(from, 23, d3, 56),
    ),
  )
  inline.always(
    mix<T>(
      to,
      4,
      turn<T>(from, 2, d2, 62),
      turn<T>(from, 8, d3, 55),
      turn<T>(from, 14, d4, 39),
      turn<T>(from, 15, d0, 41),
      turn<T>(from, 21, d1, 2),
    ),
  )
  // Iota
  if (isVector<T>()) store<v128>(to, v128.xor(load<v128>(to), v128.load64_splat(constant)))
  else store<u64>(to, load<u64>(to) ^ load<u64>(constant))
}

/** Permutes the state at `from` into `to`, which may be the same place. */
export function permute<T>(from: usize, to: usize): void {
  for (let index: usize = 0; index < 24; index += 2) {
    inline.always(runRound<T>(index === 0 ? from : to, BETWEEN_ROUNDS, ROUND_CONSTANTS + 8 * index))
    inline.always(runRound<T>(BETWEEN_ROUNDS, to, ROUND_CONSTANTS + 8 * index + 8))
  }
}
