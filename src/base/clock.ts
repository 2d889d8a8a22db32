export type Cancel = () => void

/** Time is passed in, so that tests and the simulation can own it. */
export interface Clock {
  /** Milliseconds since 1970. */
  now(): number
  /** Milliseconds since some start, unmoved when the time of day is set. Without it, `now` serves, less its steps back. */
  monotonic?(): number
  after(ms: number, task: () => void): Cancel
}

const LONGEST_TIMER = 2 ** 31 - 1

export const systemClock: Clock = {
  now: () => Date.now(),
  monotonic: () => performance.now(),
  after(ms: number, task: () => void): Cancel {
    const timer = setTimeout(task, Math.min(Math.ceil(ms), LONGEST_TIMER))
    return () => clearTimeout(timer)
  },
}

const stepsBack = new WeakMap<Clock, { last: number; total: number }>()

/** The time to measure every interval by. It never goes back. */
export function monotonic(clock: Clock): number {
  if (clock.monotonic !== undefined) return clock.monotonic()
  const now = clock.now()
  const steps = stepsBack.get(clock) ?? { last: now, total: 0 }
  steps.total += Math.max(0, steps.last - now)
  steps.last = now
  stepsBack.set(clock, steps)
  return now + steps.total
}

/** The function that it returns gives the milliseconds since this call. */
export function stopwatch(clock: Clock): () => number {
  const start = monotonic(clock)
  return () => monotonic(clock) - start
}

export function unixSeconds(clock: Clock): number {
  return Math.floor(clock.now() / 1000)
}

export function every(clock: Clock, ms: number, task: () => void, firstMs = ms): Cancel {
  let cancel = clock.after(firstMs, tick)
  function tick(): void {
    cancel = clock.after(ms, tick)
    task()
  }
  return () => cancel()
}

export function sleep(clock: Clock, ms: number): Promise<void> {
  return new Promise((resolve) => clock.after(ms, resolve))
}

/** The outcome of `work`, or that of `late` once `ms` have passed. */
export async function within<T>(clock: Clock, ms: number, work: Promise<T>, late: () => T): Promise<T> {
  let cancel: Cancel | undefined
  const timeout = new Promise<void>((resolve) => {
    cancel = clock.after(ms, resolve)
  })
  try {
    return await Promise.race([work, timeout.then(late)])
  } finally {
    cancel?.()
  }
}

/** A timer that is set at most once at a time. */
export class Alarm {
  #cancel: Cancel | undefined

  constructor(
    private readonly clock: Clock,
    private readonly task: () => void,
  ) {}

  get isSet(): boolean {
    return this.#cancel !== undefined
  }

  /** Does nothing if it is set already. */
  set(ms: number): void {
    this.#cancel ??= this.clock.after(ms, () => {
      this.#cancel = undefined
      this.task()
    })
  }

  clear(): void {
    this.#cancel?.()
    this.#cancel = undefined
  }
}
