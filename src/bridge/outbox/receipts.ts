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

function isSame(a: Receipt | undefined, b: Receipt): boolean {
  return a?.by === b.by && a.role === b.role && a.evidence === b.evidence && a.doubted === b.doubted
}

export function counts({ role, evidence, doubted }: Receipt): boolean {
  return role !== 'onlooker' && evidence !== 'declined' && !doubted
}

/** Who has one message. It never changes, so that the many messages with the same receipts share one. */
export class Receipts {
  static readonly NONE = new Receipts(undefined, undefined)
  readonly #length: number
  #lastMade: Receipts | undefined

  private constructor(
    private readonly latest: Receipt | undefined,
    private readonly earlier: Receipts | undefined,
  ) {
    this.#length = earlier === undefined ? 0 : earlier.#length + 1
  }

  static of(receipts: readonly Receipt[]): Receipts {
    return receipts.reduce((all, receipt) => all.with(receipt), Receipts.NONE)
  }

  with(receipt: Receipt): Receipts {
    if (this.#lastMade === undefined || !isSame(this.#lastMade.latest, receipt)) {
      const kept = this.#length < MAX_RECEIPTS ? this : Receipts.of(this.list().slice(MAX_RECEIPTS / 2))
      this.#lastMade = new Receipts(receipt, kept)
    }
    return this.#lastMade
  }

  /** The latest that passes. */
  find(test: (receipt: Receipt) => boolean): Receipt | undefined {
    for (let at: Receipts | undefined = this; at?.latest !== undefined; at = at.earlier)
      if (test(at.latest)) return at.latest
    return undefined
  }

  get hasDoubts(): boolean {
    return this.find(({ doubted }) => doubted === true) !== undefined
  }

  /** Whether a receipt that counts has come from somebody in this role. */
  isWith(role: Role): boolean {
    return this.find((receipt) => receipt.role === role && counts(receipt)) !== undefined
  }

  from(name: string): Receipt | undefined {
    return this.find(({ by }) => by === name || (by.length < name.length && name.endsWith(by)))
  }

  /** Oldest first. */
  list(): Receipt[] {
    const all: Receipt[] = []
    for (let at: Receipts | undefined = this; at?.latest !== undefined; at = at.earlier) all.push(at.latest)
    return all.reverse()
  }
}
