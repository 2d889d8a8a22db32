import { setTimeout as sleep } from 'node:timers/promises'

const PATIENCE = 30_000

/** Keeps what arrives, and wakes whoever waits for it. */
export class Inbox {
  items = []
  #waiters = new Set()

  push = (item) => {
    this.items.push(item)
    for (const check of this.#waiters) check()
  }

  /** Resolves with the first truthy result of `test(items)`. */
  when(test) {
    const timeout = new Error(`still waiting for ${test}`)
    return new Promise((resolve, reject) => {
      const timer = setTimeout(
        () => reject(Object.assign(timeout, { got: this.items.length, last: this.items.slice(-5) })),
        PATIENCE,
      )
      const check = () => {
        const result = test(this.items)
        if (!result) return
        this.#waiters.delete(check)
        clearTimeout(timer)
        resolve(result)
      }
      this.#waiters.add(check)
      check()
    })
  }

  find(test) {
    return this.when((items) => items.find(test))
  }

  count(count) {
    return this.when((items) => items.length >= count && items)
  }

  /** Removes and returns the first match. */
  async take(test = () => true) {
    const item = await this.find(test)
    this.items.splice(this.items.indexOf(item), 1)
    return item
  }
}

/** For a state that has no event. */
export async function until(test, patience = PATIENCE) {
  for (const deadline = Date.now() + patience; Date.now() < deadline; await sleep(10)) {
    const result = await test()
    if (result) return result
  }
  throw new Error(`still waiting for ${test}`)
}
