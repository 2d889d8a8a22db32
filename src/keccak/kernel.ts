import { readFileSync } from 'node:fs'

export const SPONGE_SIZE = 208
const WINDOW_SIZE = 65536
export const MAX_SPANS = 256

const memory = new WebAssembly.Memory({ initial: 2, maximum: 2 })
const code = new WebAssembly.Module(readFileSync(new URL('./kernel.wasm', import.meta.url)))
const { exports } = new WebAssembly.Instance(code, { env: { memory } })

type Routine = (...args: number[]) => number

function isRoutine(value: unknown): value is Routine {
  return typeof value === 'function'
}

function routine(name: string): Routine {
  const value = exports[name]
  if (!isRoutine(value)) throw new Error(`the Keccak kernel lacks ${name}; build it again with "npm run build"`)
  return value
}

function region(name: string, length: number): Uint8Array {
  const address = exports[name]
  if (!(address instanceof WebAssembly.Global)) throw new Error(`the Keccak kernel lacks ${name}`)
  return new Uint8Array(memory.buffer, Number(address.value), length)
}

/** The exports of `assembly/kernel.ts`. One instance serves a whole thread, so no caller may leave state in it. */
export const kernel = {
  sponge: region('SPONGE', SPONGE_SIZE),
  secondSponge: region('SECOND_SPONGE', SPONGE_SIZE),
  hash: region('DIGEST', 32),
  window: region('WINDOW', WINDOW_SIZE),
  spans: new Uint32Array(memory.buffer, region('SPANS', 0).byteOffset, 2 * MAX_SPANS),
  hashes: region('HASHES', 32 * MAX_SPANS),
  absorb: routine('absorb'),
  absorbTwo: routine('absorbTwo'),
  hashSpans: routine('hashSpans'),
  digest: routine('digest'),
  search: routine('search'),
}
