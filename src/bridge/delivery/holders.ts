import { BoundedMap } from '../../base/bounded-map.js'
import { type Clock, monotonic } from '../../base/clock.js'
import { Receipts } from '../outbox/receipts.js'

/** What is known of a message that does not wait in our outbox. A crossed one shares this with its trace. */
export interface Holding {
  receipts: Receipts
}

interface Remembered {
  holding: Holding
  /** On the monotonic clock. */
  at: number
  isDelivered: boolean
}

const REMEMBERED = 50_000
// After this, and once its crossed record has ended, the same payload is a new message.
const SAME_MESSAGE = 120_000

/** Who has the latest messages on one side, so that nobody gets one again from a sibling that is late with it. */
export class Holders {
  readonly #byKey = new BoundedMap<string, Remembered>(REMEMBERED)

  constructor(
    private readonly clock: Clock,
    private readonly hasCrossed: (key: string) => boolean,
  ) {}

  /** `age` is how long the message in question has waited, in milliseconds, where that is known. */
  find(key: string, age?: number): Remembered | undefined {
    const known = this.#byKey.get(key)
    if (known === undefined || (age === undefined && !known.isDelivered)) return known
    if (monotonic(this.clock) - known.at <= (age ?? 0) + SAME_MESSAGE || this.hasCrossed(key)) return known
    this.#byKey.delete(key)
    return undefined
  }

  /** Takes what is known of a message that has just come into our own outbox. */
  take(key: string): Receipts {
    const known = this.find(key, 0)
    if (known !== undefined) this.#byKey.delete(key)
    return known === undefined || known.isDelivered ? Receipts.NONE : known.holding.receipts
  }

  open(key: string): Holding {
    return this.find(key)?.holding ?? this.#set(key, { receipts: Receipts.NONE }, false)
  }

  onDelivered(key: string, holding: Holding): void {
    this.#set(key, holding, true)
  }

  #set(key: string, holding: Holding, isDelivered: boolean): Holding {
    this.#byKey.set(key, { holding, at: monotonic(this.clock), isDelivered })
    return holding
  }
}
