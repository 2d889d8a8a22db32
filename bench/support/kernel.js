import { Keccak } from '../../dist/keccak/index.js'

const TRIES = 2 ** 22

/** The CPU of one try in the kernel's bare loop, in microseconds. */
export function microsPerTry() {
  // No nonce reaches 64 bits, so all are tried. The first search is for the compiler.
  new Keccak().search(0, 0, TRIES / 8, 64)
  const before = process.cpuUsage()
  new Keccak().search(0, 0, TRIES, 64)
  const { user, system } = process.cpuUsage(before)
  return (user + system) / TRIES
}
