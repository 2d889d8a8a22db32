import { fromKey, toKey } from '../../base/bytes.js'
import { Alarm, type Clock, monotonic, unixSeconds } from '../../base/clock.js'
import { causeOf, UserError } from '../../base/errors.js'
import type { Logger } from '../../base/log.js'
import type { Way } from '../delivery/way.js'
import type { Entry } from '../outbox/queue.js'
import type { Answer, StoreNode } from '../sides.js'

export interface StoreReceiptsOptions {
  nodes: readonly StoreNode[]
  way: Way<Uint8Array>
  clock: Clock
  log: Logger
}

interface Check {
  entry: Entry
  /** On the monotonic clock. */
  until: number
  /** The relays whose receipts wait for the outcome. */
  held: string[]
}

const PING: Answer = { kind: 'receipt', evidence: 'ping' }
const LACKING: Answer = { kind: 'unknown', reason: 'the store node does not have it' }
const CHECK_EVERY = 250
const PATIENCE = 3000
// One page of hashes.
const MAX_CHECKS = 100
// In seconds. nwaku stores nothing that is more than 20 s old.
const FRESH = 12
const REST = 60_000

/**
 * Looks up in a store node what relays have given a receipt for. A ping only shows that a relay has read a message, so
 * one that the store lacks is sent once more. What cannot be looked up goes by the relay's word.
 */
export class StoreReceipts {
  /** By message hash. */
  readonly #checks = new Map<string, Check>()
  readonly #sentAgain = new WeakSet<Entry>()
  readonly #alarm: Alarm
  #current = 0
  #lastFound = -Infinity
  #restsUntil = -Infinity
  #isAsking = false

  constructor(private readonly options: StoreReceiptsOptions) {
    this.#alarm = new Alarm(options.clock, () => void this.#ask())
  }

  stop(): void {
    this.#restsUntil = Infinity
    this.#checks.clear()
    this.#alarm.clear()
  }

  /** In place of the way's own. */
  onAnswer(key: string, name: string, answer: Answer): void {
    const { way, nodes } = this.options
    const isFromRelay = nodes.length > 0 && answer.kind === 'receipt' && way.roster.parties.get(name)?.role === 'relay'
    const check = isFromRelay ? this.#checkFor(way.delivery.entryOf(key)) : undefined
    if (check !== undefined && answer.kind === 'receipt' && answer.evidence === 'ping') check.held.push(name)
    else way.onAnswer(key, name, answer)
  }

  #checkFor(entry: Entry | undefined): Check | undefined {
    const { clock } = this.options
    const hash = entry?.story.messageHash
    if (entry === undefined || hash === undefined) return undefined
    const isFresh = unixSeconds(clock) - (entry.envelopeTime ?? 0) <= FRESH
    if (!this.#checks.has(hash) && isFresh && this.#checks.size < MAX_CHECKS && monotonic(clock) >= this.#restsUntil) {
      this.#checks.set(hash, { entry, until: monotonic(clock) + PATIENCE, held: [] })
      if (!this.#isAsking) this.#alarm.set(CHECK_EVERY)
    }
    return this.#checks.get(hash)
  }

  async #ask(): Promise<void> {
    const { nodes, way, clock, log } = this.options
    const node = nodes[this.#current % nodes.length]
    const asked = [...this.#checks]
    this.#isAsking = true
    try {
      const found = new Set((await node.has(asked.map(([hash]) => fromKey(hash)))).map(toKey))
      if (found.size > 0) this.#lastFound = monotonic(clock)
      for (const [hash, { entry, until }] of asked) {
        if (found.has(hash)) {
          if (this.#end(hash, PING) && !node.isBridge()) way.delivery.onStored(entry.key, node.name)
        } else if (monotonic(clock) >= until) {
          if (this.#sentAgain.has(entry) && monotonic(clock) > this.#lastFound + REST)
            throw new UserError('it has none of our latest messages')
          this.#end(hash, this.#sentAgain.has(entry) ? PING : LACKING)
          this.#sentAgain.add(entry)
        }
      }
    } catch (error) {
      if (this.#restsUntil < Infinity)
        log.warn("a store node gives no receipts; relays' own count", { server: node.name, cause: causeOf(error) })
      if (++this.#current % nodes.length === 0) this.#restsUntil = Math.max(this.#restsUntil, monotonic(clock) + REST)
      for (const hash of [...this.#checks.keys()]) this.#end(hash, PING)
    }
    this.#isAsking = false
    if (this.#checks.size > 0) this.#alarm.set(CHECK_EVERY)
  }

  /** False if the check had ended already. */
  #end(hash: string, answer: Answer): boolean {
    const check = this.#checks.get(hash)
    this.#checks.delete(hash)
    if (check !== undefined) for (const name of check.held) this.options.way.onAnswer(check.entry.key, name, answer)
    return check !== undefined
  }
}
