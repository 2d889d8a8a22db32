import type { NodeId } from '../address/enode.js'
import { BoundedMap } from '../base/bounded-map.js'
import type { Clock } from '../base/clock.js'

export interface Account {
  sent: number
  received: number
}

export interface Epoch {
  /** Unix time in seconds. */
  start: number
  peers: ReadonlyMap<NodeId, Readonly<Account>>
}

const KEPT_EPOCHS = 60
const MAX_PEERS = 2000

/** Envelopes sent to and accepted from each peer. An epoch without traffic is left out. */
export class Accounting {
  readonly #epochs = new BoundedMap<number, BoundedMap<NodeId, Account>>(KEPT_EPOCHS)

  constructor(
    private readonly clock: Clock,
    private readonly epochSeconds: number,
  ) {}

  /** Oldest first. */
  get epochs(): Epoch[] {
    return [...this.#epochs].map(([start, peers]) => ({ start, peers: structuredClone(new Map(peers)) }))
  }

  count(peer: NodeId, direction: keyof Account, envelopes: number): void {
    if (envelopes === 0) return
    const start = Math.floor(this.clock.now() / 1000 / this.epochSeconds) * this.epochSeconds
    const epoch = this.#epochs.getOrCreate(start, () => new BoundedMap(MAX_PEERS))
    epoch.getOrCreate(peer, () => ({ sent: 0, received: 0 }))[direction] += envelopes
  }
}
