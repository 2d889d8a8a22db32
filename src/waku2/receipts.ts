import { type Clock, within } from '../base/clock.js'
import { type Deferred, deferred } from '../base/deferred.js'

// A ping costs about a millisecond, so messages within this time share one.
const ROUND = 25
const HEDGE_AFTER = 250

/** Finds out whether published messages have reached at least one of their recipients. */
export class Receipts {
  /** By the list of recipients. */
  readonly #open = new Map<string, Deferred<boolean>>()
  #favourite: string | undefined

  /** `ask` resolves when a peer has received everything so far, and rejects if that is in doubt. */
  constructor(
    private readonly clock: Clock,
    private readonly ask: (peerId: string) => Promise<void>,
  ) {}

  reached(recipients: string[]): Promise<boolean> {
    const name = recipients.join()
    const known = this.#open.get(name)
    if (known !== undefined) return known.promise
    const round = deferred<boolean>()
    this.#open.set(name, round)
    this.clock.after(ROUND, () => {
      this.#open.delete(name)
      round.resolve(this.#check(recipients))
    })
    return round.promise
  }

  /** Asks the peer that answered last, and the others only if it is slow. */
  async #check(recipients: string[]): Promise<boolean> {
    const answer = (id: string): Promise<string> => this.ask(id).then(() => id)
    const firstId = recipients.find((id) => id === this.#favourite) ?? recipients[0]
    const first = answer(firstId)
    try {
      const quick = await within(
        this.clock,
        HEDGE_AFTER,
        first.catch(() => undefined),
        () => undefined,
      )
      this.#favourite = quick ?? (await Promise.any([first, ...recipients.filter((id) => id !== firstId).map(answer)]))
      return true
    } catch {
      return false
    }
  }
}
