const LEAST = 64 * 1024
const MOST = 3 * 2 ** 20
// How much longer than the quickest receipt one may take, in milliseconds.
const GROW_BELOW = 1200
const SHRINK_ABOVE = 2000
// A link that carries a window in this time carries four of them before it has to shrink.
const QUICK = 450

/** How many bytes one party may have without a receipt. It settles at one or two seconds of what the link carries. */
export class Window {
  #size = LEAST
  #used = 0
  #quickest = Infinity

  get hasRoom(): boolean {
    return this.#used < this.#size
  }

  /** Returns whether the window is well used, without which a quick receipt says nothing about a larger one. */
  take(bytes: number): boolean {
    this.#used += bytes
    return this.#used >= this.#size / 2
  }

  giveBack(bytes: number): void {
    this.#used -= bytes
  }

  onReceipt(bytes: number, delay: number, wasWellUsed: boolean): void {
    this.#quickest = Math.min(this.#quickest, delay)
    if (delay > this.#quickest + SHRINK_ABOVE) this.#size = Math.max(LEAST, this.#size - bytes / 2)
    else if (delay < this.#quickest + GROW_BELOW && wasWellUsed)
      this.#size = Math.min(MOST, this.#size + (delay < QUICK ? 3 * bytes : bytes))
  }

  onFailure(bytes: number): void {
    this.#size = Math.max(LEAST, this.#size - bytes)
  }
}
