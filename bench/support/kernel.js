import { Keccak } from '../../dist/keccak/index.js'

const SAMPLE = 2 ** 13
const PAUSE = 200

/**
 * Samples the CPU of a try in the kernel's bare loop for as long as `work` takes, since a shared machine's speed
 * changes from second to second. Returns it in microseconds.
 */
export async function microsPerTryDuring(work) {
  // No nonce reaches 64 bits, so all are tried.
  const search = (tries) => new Keccak().search(0, 0, tries, 64)
  // For the compiler.
  for (let round = 0; round < 32; round++) search(SAMPLE)
  let [tries, micros] = [0, 0]
  const timer = setInterval(() => {
    const before = process.cpuUsage()
    search(SAMPLE)
    const { user, system } = process.cpuUsage(before)
    tries += SAMPLE
    micros += user + system
  }, PAUSE)
  await work().finally(() => clearInterval(timer))
  return micros / tries
}
