import { BoundedMap } from '../../base/bounded-map.js'

/** A relay carries a message on. An end point uses it and passes it to nobody. An onlooker only looks. */
export type Role = 'relay' | 'end-point' | 'onlooker'

/** The journal stores the place in this list. */
export const EVIDENCE = ['confirmation', 'gossip', 'echo', 'handed', 'bridge', 'ping', 'store'] as const
export type Evidence = (typeof EVIDENCE)[number]

export interface Receipt {
  /** A party's name, or after a restart its end. */
  readonly by: string
  readonly role: Role
  /** `declined` is no receipt. It stands here so that the party is not asked again. */
  readonly evidence: Evidence | 'declined'
  /** It came while our clock seemed wrong, when a peer may confirm an envelope and drop it. */
  readonly doubted?: boolean
}

const MAX_RECEIPTS = 2048
const FEW = 8
const latestByName = new BoundedMap<string, Receipt>(2 * MAX_RECEIPTS)

function isSame(a: Receipt | undefined, b: Receipt): boolean {
  return a?.by === b.by && a.role === b.role && a.evidence === b.evidence && a.doubted === b.doubted
}

export function counts({ role, evidence, doubted }: Receipt): boolean {
  return role !== 'onlooker' && evidence !== 'declined' && !doubted
}

/** An equal receipt that is in use already, if there is one. A party gives the same one for message after message. */
function shared(receipt: Receipt): Receipt {
  const latest = latestByName.get(receipt.by)
  if (latest !== undefined && isSame(latest, receipt)) return latest
  latestByName.set(receipt.by, receipt)
  return receipt
}

/**
 * Who has one message. It never changes, so that the many messages with the same few receipts share one. Where many
 * parties answer, they do so in another order each time, and a message has a list of its own.
 */
export class Receipts {
  static readonly NONE = new Receipts([])
  #lastMade: Receipts | undefined

  private constructor(private readonly all: readonly Receipt[]) {}

  static of(receipts: readonly Receipt[]): Receipts {
    if (receipts.length > FEW) return new Receipts(receipts.slice(-MAX_RECEIPTS).map(shared))
    return receipts.reduce((all, receipt) => all.with(receipt), Receipts.NONE)
  }

  with(receipt: Receipt): Receipts {
    if (this.#lastMade !== undefined && isSame(this.#lastMade.all.at(-1), receipt)) return this.#lastMade
    const kept = this.all.length < MAX_RECEIPTS ? this.all : this.all.slice(MAX_RECEIPTS / 2)
    const made = new Receipts(kept.concat([shared(receipt)]))
    if (this.all.length < FEW) this.#lastMade = made
    return made
  }

  /** The latest that passes. */
  find(test: (receipt: Receipt) => boolean): Receipt | undefined {
    return this.all.findLast(test)
  }

  get hasDoubts(): boolean {
    return this.all.some(({ doubted }) => doubted === true)
  }

  /** Whether a receipt that counts has come from somebody in this role. */
  isWith(role: Role): boolean {
    return this.all.some((receipt) => receipt.role === role && counts(receipt))
  }

  from(name: string): Receipt | undefined {
    return this.find(({ by }) => by === name || (by.length < name.length && name.endsWith(by)))
  }

  /** Oldest first. */
  list(): readonly Receipt[] {
    return this.all
  }
}
