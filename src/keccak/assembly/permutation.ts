// Keccak-f[1600] in AssemblyScript, written once for T = u64 (one state) and T = v128 (two states side by side).

const ROUND_CONSTANTS = memory.data(24 * 8, 8)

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
  return isVector<T>() ? v128.or(i64x2.shl(a, bits), i64x2.shr_u(a, 64 - bits)) : rotl<u64>(a, bits)
}

/** a ^ (~b & c) */
function flip<T>(a: T, b: T, c: T): T {
  return isVector<T>() ? v128.xor(a, v128.andnot(c, b)) : a ^ (~b & c)
}

/**
 * Permutes the state at `from` into `to`, which may be the same place.
 * The lanes are locals: V8 runs that a fifth faster than a state in memory.
 */
export function permute<T>(from: usize, to: usize): void {
  let a0 = load<T>(from, 0 * sizeof<T>())
  let a1 = load<T>(from, 1 * sizeof<T>())
  let a2 = load<T>(from, 2 * sizeof<T>())
  let a3 = load<T>(from, 3 * sizeof<T>())
  let a4 = load<T>(from, 4 * sizeof<T>())
  let a5 = load<T>(from, 5 * sizeof<T>())
  let a6 = load<T>(from, 6 * sizeof<T>())
  let a7 = load<T>(from, 7 * sizeof<T>())
  let a8 = load<T>(from, 8 * sizeof<T>())
  let a9 = load<T>(from, 9 * sizeof<T>())
  let a10 = load<T>(from, 10 * sizeof<T>())
  let a11 = load<T>(from, 11 * sizeof<T>())
  let a12 = load<T>(from, 12 * sizeof<T>())
  let a13 = load<T>(from, 13 * sizeof<T>())
  let a14 = load<T>(from, 14 * sizeof<T>())
  let a15 = load<T>(from, 15 * sizeof<T>())
  let a16 = load<T>(from, 16 * sizeof<T>())
  let a17 = load<T>(from, 17 * sizeof<T>())
  let a18 = load<T>(from, 18 * sizeof<T>())
  let a19 = load<T>(from, 19 * sizeof<T>())
  let a20 = load<T>(from, 20 * sizeof<T>())
  let a21 = load<T>(from, 21 * sizeof<T>())
  let a22 = load<T>(from, 22 * sizeof<T>())
  let a23 = load<T>(from, 23 * sizeof<T>())
  let a24 = load<T>(from, 24 * sizeof<T>())
  for (let round = 0; round < 24; round++) {
    // Theta
    const c0 = xor<T>(xor<T>(xor<T>(a0, a5), xor<T>(a10, a15)), a20)
    const c1 = xor<T>(xor<T>(xor<T>(a1, a6), xor<T>(a11, a16)), a21)
    const c2 = xor<T>(xor<T>(xor<T>(a2, a7), xor<T>(a12, a17)), a22)
    const c3 = xor<T>(xor<T>(xor<T>(a3, a8), xor<T>(a13, a18)), a23)
    const c4 = xor<T>(xor<T>(xor<T>(a4, a9), xor<T>(a14, a19)), a24)
    const d0 = xor<T>(c4, inline.always(rotate<T>(c1, 1)))
    const d1 = xor<T>(c0, inline.always(rotate<T>(c2, 1)))
    const d2 = xor<T>(c1, inline.always(rotate<T>(c3, 1)))
    const d3 = xor<T>(c2, inline.always(rotate<T>(c4, 1)))
    const d4 = xor<T>(c3, inline.always(rotate<T>(c0, 1)))
    // Rho and pi
    const b0 = xor<T>(a0, d0)
    const b16 = inline.always(rotate<T>(xor<T>(a5, d0), 36))
    const b7 = inline.always(rotate<T>(xor<T>(a10, d0), 3))
    const b23 = inline.always(rotate<T>(xor<T>(a15, d0), 41))
    const b14 = inline.always(rotate<T>(xor<T>(a20, d0), 18))
    const b10 = inline.always(rotate<T>(xor<T>(a1, d1), 1))
    const b1 = inline.always(rotate<T>(xor<T>(a6, d1), 44))
    const b17 = inline.always(rotate<T>(xor<T>(a11, d1), 10))
    const b8 = inline.always(rotate<T>(xor<T>(a16, d1), 45))
    const b24 = inline.always(rotate<T>(xor<T>(a21, d1), 2))
    const b20 = inline.always(rotate<T>(xor<T>(a2, d2), 62))
    const b11 = inline.always(rotate<T>(xor<T>(a7, d2), 6))
    const b2 = inline.always(rotate<T>(xor<T>(a12, d2), 43))
    const b18 = inline.always(rotate<T>(xor<T>(a17, d2), 15))
    const b9 = inline.always(rotate<T>(xor<T>(a22, d2), 61))
    const b5 = inline.always(rotate<T>(xor<T>(a3, d3), 28))
    const b21 = inline.always(rotate<T>(xor<T>(a8, d3), 55))
    const b12 = inline.always(rotate<T>(xor<T>(a13, d3), 25))
    const b3 = inline.always(rotate<T>(xor<T>(a18, d3), 21))
    const b19 = inline.always(rotate<T>(xor<T>(a23, d3), 56))
    const b15 = inline.always(rotate<T>(xor<T>(a4, d4), 27))
    const b6 = inline.always(rotate<T>(xor<T>(a9, d4), 20))
    const b22 = inline.always(rotate<T>(xor<T>(a14, d4), 39))
    const b13 = inline.always(rotate<T>(xor<T>(a19, d4), 8))
    const b4 = inline.always(rotate<T>(xor<T>(a24, d4), 14))
    // Chi
    a0 = flip<T>(b0, b1, b2)
    a1 = flip<T>(b1, b2, b3)
    a2 = flip<T>(b2, b3, b4)
    a3 = flip<T>(b3, b4, b0)
    a4 = flip<T>(b4, b0, b1)
    a5 = flip<T>(b5, b6, b7)
    a6 = flip<T>(b6, b7, b8)
    a7 = flip<T>(b7, b8, b9)
    a8 = flip<T>(b8, b9, b5)
    a9 = flip<T>(b9, b5, b6)
    a10 = flip<T>(b10, b11, b12)
    a11 = flip<T>(b11, b12, b13)
    a12 = flip<T>(b12, b13, b14)
    a13 = flip<T>(b13, b14, b10)
    a14 = flip<T>(b14, b10, b11)
    a15 = flip<T>(b15, b16, b17)
    a16 = flip<T>(b16, b17, b18)
    a17 = flip<T>(b17, b18, b19)
    a18 = flip<T>(b18, b19, b15)
    a19 = flip<T>(b19, b15, b16)
    a20 = flip<T>(b20, b21, b22)
    a21 = flip<T>(b21, b22, b23)
    a22 = flip<T>(b22, b23, b24)
    a23 = flip<T>(b23, b24, b20)
    a24 = flip<T>(b24, b20, b21)
    // Iota
    if (isVector<T>()) a0 = v128.xor(a0, v128.load64_splat(ROUND_CONSTANTS + round * 8))
    else a0 ^= load<u64>(ROUND_CONSTANTS + round * 8)
  }
  store<T>(to, a0, 0 * sizeof<T>())
  store<T>(to, a1, 1 * sizeof<T>())
  store<T>(to, a2, 2 * sizeof<T>())
  store<T>(to, a3, 3 * sizeof<T>())
  store<T>(to, a4, 4 * sizeof<T>())
  store<T>(to, a5, 5 * sizeof<T>())
  store<T>(to, a6, 6 * sizeof<T>())
  store<T>(to, a7, 7 * sizeof<T>())
  store<T>(to, a8, 8 * sizeof<T>())
  store<T>(to, a9, 9 * sizeof<T>())
  store<T>(to, a10, 10 * sizeof<T>())
  store<T>(to, a11, 11 * sizeof<T>())
  store<T>(to, a12, 12 * sizeof<T>())
  store<T>(to, a13, 13 * sizeof<T>())
  store<T>(to, a14, 14 * sizeof<T>())
  store<T>(to, a15, 15 * sizeof<T>())
  store<T>(to, a16, 16 * sizeof<T>())
  store<T>(to, a17, 17 * sizeof<T>())
  store<T>(to, a18, 18 * sizeof<T>())
  store<T>(to, a19, 19 * sizeof<T>())
  store<T>(to, a20, 20 * sizeof<T>())
  store<T>(to, a21, 21 * sizeof<T>())
  store<T>(to, a22, 22 * sizeof<T>())
  store<T>(to, a23, 23 * sizeof<T>())
  store<T>(to, a24, 24 * sizeof<T>())
}
