// Node's ciphers and sockets make a new buffer for each call. V8 collects young objects by the size of its own heap,
// where a buffer counts for almost nothing, so 64 MiB of dead ones pile up and then cost a full collection.
import { setFlagsFromString } from 'node:v8'
import { runInNewContext } from 'node:vm'

const COLLECT_AFTER = 4 * 2 ** 20

let collectYoung: (() => void) | undefined
let spent = 0

/** From now on, `spend` leads to collections. It changes the whole process, so it is not for a library to call. */
export function collectSpentBuffers(): void {
  setFlagsFromString('--expose-gc')
  const gc: unknown = runInNewContext('globalThis.gc')
  if (typeof gc === 'function') collectYoung = () => gc({ type: 'minor' })
}

/** Notes that buffers of about this size have been made, and will soon be garbage. */
export function spend(bytes: number): void {
  const isDue = spent >= COLLECT_AFTER
  spent += bytes
  if (isDue || spent < COLLECT_AFTER) return
  // Between tasks, since a buffer that is still in use at two collections stays until a full one.
  setImmediate(() => {
    spent = 0
    collectYoung?.()
  })
}
