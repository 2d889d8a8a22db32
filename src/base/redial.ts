import type { Cancel, Clock } from './clock.js'
import { causeOf } from './errors.js'
import type { Logger } from './log.js'

const FIRST_DELAY = 250
const LONGEST_DELAY = 8000
const WARN_EVERY = 10 * 60_000

/** How long one attempt may take, so that the next starts within 10 s of it. */
export const DIAL_TIMEOUT = 8000

/**
 * Keeps a static peer connected for ever, with back-off. `connect` resolves when an established connection has
 * ended, and rejects when none could be made.
 */
export function keepConnected(peer: string, connect: () => Promise<void>, clock: Clock, log: Logger): Cancel {
  let delay = FIRST_DELAY
  let warnedAt = -Infinity
  let stopped = false
  let cancelTimer: Cancel | undefined

  async function attempt(): Promise<void> {
    const startedAt = clock.now()
    try {
      await connect()
      warnedAt = -Infinity
      // A peer that drops us at once is backed off like one that refuses.
      if (clock.now() - startedAt > LONGEST_DELAY) delay = FIRST_DELAY
    } catch (error) {
      if (!stopped && clock.now() - warnedAt >= WARN_EVERY) {
        warnedAt = clock.now()
        log.warn('cannot reach a static peer; check its address. Dialling goes on', { peer, cause: causeOf(error) })
      }
    }
    if (stopped) return
    // Jitter keeps two nodes that dial each other from colliding every time.
    const wait = delay * (0.75 + Math.random() / 4) - Math.max(0, clock.now() - startedAt)
    cancelTimer = clock.after(Math.max(FIRST_DELAY / 2, wait), attempt)
    delay = Math.min(2 * delay, LONGEST_DELAY)
  }

  void attempt()
  return () => {
    stopped = true
    cancelTimer?.()
  }
}
