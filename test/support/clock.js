/** A clock that moves only when told to. */
export class FakeClock {
  /** Sets the time of day off, and leaves the timers as they are. */
  shift = 0
  #timers = []

  constructor(time = Math.floor(Date.now() / 1000) * 1000) {
    this.time = time
  }

  now() {
    return this.time + this.shift
  }

  monotonic() {
    return this.time
  }

  get seconds() {
    return Math.floor(this.now() / 1000)
  }

  after(ms, task) {
    const timer = { at: this.time + ms, task }
    this.#timers.splice(this.#timers.findLastIndex(({ at }) => at <= timer.at) + 1, 0, timer)
    return () => {
      timer.task = undefined
    }
  }

  /** Runs the next timer that is due by `end`. False, with the time at `end`, if there is none. */
  step(end) {
    while (this.#timers.length > 0 && this.#timers[0].task === undefined) this.#timers.shift()
    const timer = this.#timers[0]?.at <= end ? this.#timers.shift() : undefined
    this.time = Math.max(this.time, timer?.at ?? end)
    timer?.task()
    return timer !== undefined
  }

  advance(ms) {
    for (const end = this.time + ms; this.step(end); );
  }

  /** Lets promises settle between timers. */
  async run(ms) {
    const end = this.time + ms
    do await new Promise(setImmediate)
    while (this.step(end))
  }
}

/** Real timers, with a time of day that can be put forward. */
export function shiftableClock() {
  return {
    shift: 0,
    now() {
      return Date.now() + this.shift
    },
    after(ms, task) {
      const timer = setTimeout(task, ms)
      return () => clearTimeout(timer)
    },
  }
}

/** Real time, but `skip` moves it on at once, and runs the timers that have come due. */
export function skippingClock() {
  const timers = new Set()
  let skipped = 0
  const monotonic = () => performance.now() + skipped
  function arm(timer) {
    clearTimeout(timer.handle)
    timer.handle = setTimeout(() => timers.delete(timer) && timer.task(), Math.ceil(timer.at - monotonic()))
  }
  return {
    now: () => Date.now(),
    monotonic,
    after(ms, task) {
      const timer = { at: monotonic() + ms, task }
      arm(timer)
      timers.add(timer)
      return () => timers.delete(timer) && clearTimeout(timer.handle)
    },
    skip(ms) {
      skipped += ms
      for (const timer of timers) arm(timer)
    },
  }
}
