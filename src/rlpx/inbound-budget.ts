interface Holder {
  disconnect(reason: 'network error', detail: string, fault: 'inbound-buffer-full'): void
}

/** Bounds the bytes of unfinished packets over all connections. Past it, the one that holds the most is dropped. */
export class InboundBudget {
  readonly #held = new Map<Holder, number>()
  #total = 0

  constructor(private readonly limit: number) {}

  hold(holder: Holder, bytes: number): void {
    this.#total += bytes - (this.#held.get(holder) ?? 0)
    if (bytes === 0) this.#held.delete(holder)
    else this.#held.set(holder, bytes)
    if (bytes === 0 || this.#total <= this.limit) return
    const [largest] = [...this.#held].reduce((a, b) => (b[1] > a[1] ? b : a))
    largest.disconnect('network error', 'unfinished packets fill --max-inbound-buffer', 'inbound-buffer-full')
  }
}
