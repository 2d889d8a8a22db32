/** One line on a terminal's standard error that is written over, a few times a second. */
export class Progress {
  #shownAt = performance.now()
  #shown = false

  show(text: () => string): void {
    if (!process.stderr.isTTY || performance.now() - this.#shownAt < 250) return
    this.#shownAt = performance.now()
    this.#shown = true
    process.stderr.write(`\r${text().slice(0, (process.stderr.columns || 80) - 1)}\x1b[K`)
  }

  clear(): void {
    if (this.#shown) process.stderr.write('\r\x1b[K')
    this.#shown = false
  }
}
