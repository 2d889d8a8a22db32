import { BoundedMap } from '../base/bounded-map.js'
import { toKey } from '../base/bytes.js'
import type { Cancel, Clock } from '../base/clock.js'
import { keccak256 } from '../keccak/index.js'
import type { EnvelopeError } from './packets.js'

/**
 * What one peer shows about an envelope that began at this node. `read` is an answer to a later Ping, from a peer
 * that gives no confirmations. `unconfirmed` is the same from one that does, and so is no good news.
 */
export type Progress = 'sent' | 'confirmed' | 'rejected' | 'read' | 'unconfirmed'

const MAX_UNCONFIRMED = 8192
// Few, since a peer that never confirms keeps this many for as long as it is connected.
const MAX_OVERDUE = 256
// A peer answers a Ping at once, and confirms once it has stored the envelopes.
const FIRST_CONFIRMATION_TIME = 1000
const CONFIRMATION_TIME = 5000

/** Follows our own envelopes to one peer, and reports the best evidence that it gives of each. */
export class Follower {
  /** The keys of our own envelopes, by the hash of their Messages packet. */
  readonly #unconfirmed = new BoundedMap<string, string[]>(MAX_UNCONFIRMED)
  /** The same, once their time has run out. A late confirmation still counts. */
  readonly #overdue = new BoundedMap<string, string[]>(MAX_OVERDUE)
  readonly #timers = new Set<Cancel>()
  #hasConfirmed = false
  #stopped = false

  constructor(
    private readonly clock: Clock,
    private readonly ping: () => Promise<boolean>,
    private readonly onProgress: (key: string, progress: Progress, detail?: string) => void,
  ) {}

  stop(): void {
    this.#stopped = true
    for (const cancel of this.#timers) cancel()
  }

  /** For envelopes that have just gone to a peer that announces no confirmations. */
  awaitPong(keys: string[]): void {
    void this.ping().then((answered) => answered && this.#report(keys, 'read'))
  }

  awaitConfirmation(keys: string[], packet: Buffer): void {
    const batch = toKey(keccak256(packet))
    const isOpen = (): boolean => !this.#stopped && this.#unconfirmed.get(batch) === keys
    this.#unconfirmed.set(batch, keys)
    void this.ping().then((answered) => {
      if (!answered || !isOpen()) return
      const cancel = this.clock.after(this.#hasConfirmed ? CONFIRMATION_TIME : FIRST_CONFIRMATION_TIME, () => {
        this.#timers.delete(cancel)
        if (!isOpen()) return
        this.#unconfirmed.delete(batch)
        this.#overdue.set(batch, keys)
        // Some peers announce confirmations, and never send one.
        this.#report(keys, this.#hasConfirmed ? 'unconfirmed' : 'read')
      })
      this.#timers.add(cancel)
    })
  }

  onConfirmation(packetHash: Buffer, errors: readonly EnvelopeError[]): void {
    const batch = toKey(packetHash)
    const keys = this.#unconfirmed.get(batch) ?? this.#overdue.get(batch)
    if (keys === undefined) return
    this.#hasConfirmed = true
    this.#unconfirmed.delete(batch)
    this.#overdue.delete(batch)
    const rejections = new Map(errors.map(({ hash, description }) => [toKey(hash), description]))
    for (const key of keys) this.onProgress(key, rejections.has(key) ? 'rejected' : 'confirmed', rejections.get(key))
  }

  #report(keys: string[], progress: Progress): void {
    for (const key of keys) this.onProgress(key, progress)
  }
}
