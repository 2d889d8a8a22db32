import { type Cancel, type Clock, monotonic } from './clock.js'
import { causeOf, codeOf } from './errors.js'
import type { Logger } from './log.js'

const FIRST_DELAY = 250
const LONGEST_DELAY = 8000
const EAGER_DELAY = 50
const WARN_EVERY = 10 * 60_000

/** How long one attempt may take, so that the next starts within 10 s of it. */
export const DIAL_TIMEOUT = 8000

export interface StaticPeer {
  /** Its enode or multiaddr. */
  readonly address: string
  /** Why it is not connected. Undefined while it is, and during the first attempt. */
  readonly lastError: string | undefined
  stop: Cancel
}

/** Resolves once a connection is established. `ended` then resolves with the reason for its end. */
export type Connect = () => Promise<{ ended: Promise<string> }>

/**
 * Keeps a static peer connected for ever, with back-off. For `eagerMs` after a lost connection there is none while the
 * port is closed, since the peer is then most likely restarting.
 */
export function keepConnected(address: string, connect: Connect, clock: Clock, log: Logger, eagerMs = 0): StaticPeer {
  let lastError: string | undefined
  let delay = FIRST_DELAY
  let warnedAt = -Infinity
  let eagerUntil = -Infinity
  let stopped = false
  let cancelTimer: Cancel | undefined

  async function attempt(): Promise<void> {
    const startedAt = monotonic(clock)
    let isRestarting = false
    try {
      const { ended } = await connect()
      lastError = undefined
      lastError = await ended
      warnedAt = -Infinity
      eagerUntil = monotonic(clock) + eagerMs
      // A peer that drops us at once is backed off like one that refuses.
      if (monotonic(clock) - startedAt > LONGEST_DELAY) delay = FIRST_DELAY
    } catch (error) {
      lastError = causeOf(error)
      isRestarting = codeOf(error) === 'ECONNREFUSED' && monotonic(clock) < eagerUntil
      if (!stopped && monotonic(clock) - warnedAt >= WARN_EVERY) {
        warnedAt = monotonic(clock)
        log.warn('cannot reach a static peer; check its address. Dialling goes on', { peer: address, cause: lastError })
      }
    }
    if (stopped) return
    if (isRestarting) {
      cancelTimer = clock.after(EAGER_DELAY, attempt)
      return
    }
    // Jitter keeps two nodes that dial each other from colliding every time.
    const wait = delay * (0.75 + Math.random() / 4) - (monotonic(clock) - startedAt)
    cancelTimer = clock.after(Math.max(FIRST_DELAY / 2, wait), attempt)
    delay = Math.min(2 * delay, LONGEST_DELAY)
  }

  void attempt()
  return {
    address,
    get lastError() {
      return lastError
    },
    stop() {
      stopped = true
      cancelTimer?.()
    },
  }
}
