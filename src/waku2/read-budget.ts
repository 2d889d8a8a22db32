/** One peer's part of the budget. */
export interface Account {
  /** Says how many bytes a stream holds now. With 0 it is forgotten. It may be aborted, in this call or later. */
  hold(stream: Abortable, bytes: number): void
}

interface Abortable {
  abort(error: Error): void
}

interface Holdings {
  bytes: number
  /** Oldest first. */
  streams: Map<Abortable, number>
}

/**
 * Bounds the memory of all that peers have begun to send and have not finished. When it is used up, the peer that holds
 * most loses its oldest stream, so that a peer cannot crowd out one that holds less.
 */
export class ReadBudget {
  readonly #byPeer = new Map<string, Holdings>()
  #used = 0

  constructor(
    private readonly maxBytes: number,
    private readonly onEviction: (peerId: string) => void,
  ) {}

  get used(): number {
    return this.#used
  }

  accountOf(peerId: string): Account {
    return {
      hold: (stream, bytes) => {
        this.#set(peerId, stream, bytes)
        while (this.#used > this.maxBytes) this.#evict()
      },
    }
  }

  #set(peerId: string, stream: Abortable, bytes: number): void {
    const holdings = this.#byPeer.get(peerId) ?? { bytes: 0, streams: new Map<Abortable, number>() }
    const change = bytes - (holdings.streams.get(stream) ?? 0)
    this.#used += change
    holdings.bytes += change
    if (bytes > 0) holdings.streams.set(stream, bytes)
    else holdings.streams.delete(stream)
    if (holdings.bytes > 0) this.#byPeer.set(peerId, holdings)
    else this.#byPeer.delete(peerId)
  }

  #evict(): void {
    const [peerId, { streams }] = [...this.#byPeer].reduce((a, b) => (b[1].bytes > a[1].bytes ? b : a))
    const [oldest] = streams.keys()
    this.#set(peerId, oldest, 0)
    oldest.abort(new Error('too much is half-sent'))
    this.onEviction(peerId)
  }
}
