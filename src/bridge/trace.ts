// What became of each message, for an operator who asks by one of its hashes.
import { fromKey, hex0x } from '../base/bytes.js'
import { formatTopic, type Topic } from '../envelope/topic.js'
import { type Evidence, Receipts, type Role } from './outbox/receipts.js'
import type { Direction } from './outbox/records.js'

/** All that is kept about one message. Hashes have one character a byte, and times are in milliseconds since 1970. */
export class Story {
  receipts = Receipts.NONE
  /** The envelopes that were sealed for it before the last one. */
  earlierEnvelopes: string[] | undefined
  sentAt: number | undefined
  endedAt: number | undefined
  /** Why it ended, or why its last try failed. */
  reason: string | undefined

  constructor(
    readonly direction: Direction,
    readonly topic: Topic | undefined,
    /** A peer's id, `local`, or undefined after a restart. */
    readonly from: string | undefined,
    readonly receivedAt: number,
    public envelopeHash: string | undefined,
    public messageHash: string | undefined,
    readonly pubsubTopic?: string,
  ) {}

  onEnvelope(hash: string): void {
    const earlier = this.envelopeHash
    if (earlier !== undefined && earlier !== hash && !this.earlierEnvelopes?.includes(earlier))
      this.earlierEnvelopes = [...(this.earlierEnvelopes ?? []).slice(0, MAX_EARLIER_ENVELOPES - 1), earlier]
    this.envelopeHash = hash
  }

  has(hash: string): boolean {
    return this.envelopeHash === hash || this.messageHash === hash || this.earlierEnvelopes?.includes(hash) === true
  }
}

export type Outcome = 'waiting' | 'crossed' | 'dropped' | 'refused'

/** Also served as /trace/<hash>. Times are in ISO 8601, and null stands for what is unknown or has not happened. */
export interface MessageTrace {
  outcome: Outcome
  reason: string
  /** Why the last try to deliver a waiting message failed. */
  lastError?: string
  direction: Direction
  topic: string | null
  pubsubTopic: string | null
  envelopeHash: string | null
  messageHash: string | null
  from: string | null
  receivedAt: string
  sentAt: string | null
  endedAt: string | null
  receipts: { by: string; role: Role; receipt: Evidence }[]
}

const MAX_EARLIER_ENVELOPES = 4

/** Each kind has room of its own, so that a flood of one leaves the others. The first that matches is told. */
const SHELVES = {
  crossed: { outcome: 'crossed', size: 50_000 },
  lost: { outcome: 'dropped', size: 20_000 },
  skipped: { outcome: 'dropped', size: 10_000 },
  refused: { outcome: 'refused', size: 10_000 },
} as const
export type Shelf = keyof typeof SHELVES

export function tell(story: Story, outcome: Outcome, reason: string): MessageTrace {
  const hash = (key: string | undefined): string | null => (key === undefined ? null : hex0x(fromKey(key)))
  const time = (ms: number | undefined): string | null => (ms === undefined ? null : new Date(ms).toISOString())
  return {
    outcome,
    reason,
    ...(outcome === 'waiting' && story.reason !== undefined && { lastError: story.reason }),
    direction: story.direction,
    topic: story.topic === undefined ? null : formatTopic(story.topic),
    pubsubTopic: story.pubsubTopic ?? null,
    envelopeHash: hash(story.envelopeHash),
    messageHash: hash(story.messageHash),
    from: story.from ?? null,
    receivedAt: new Date(story.receivedAt).toISOString(),
    sentAt: time(story.sentAt),
    endedAt: time(story.endedAt),
    receipts: story.receipts
      .list()
      .flatMap(({ by, role, evidence, doubted }) =>
        evidence === 'declined' || doubted ? [] : [{ by, role, receipt: evidence }],
      ),
  }
}

/** The latest messages that have left the outbox, or never came into it. Asking is rare, so there is no index. */
export class Traces {
  readonly #stories: Record<Shelf, Story[]> = { crossed: [], lost: [], skipped: [], refused: [] }
  readonly #added: Record<Shelf, number> = { crossed: 0, lost: 0, skipped: 0, refused: 0 }

  add(shelf: Shelf, story: Story, reason: string, now: number): void {
    story.reason = reason
    story.endedAt = now
    this.#stories[shelf][this.#added[shelf]++ % SHELVES[shelf].size] = story
  }

  find(hash: string): MessageTrace | undefined {
    for (const shelf of ['crossed', 'lost', 'skipped', 'refused'] as const) {
      const stories = this.#stories[shelf]
      for (let back = 1; back <= stories.length; back++) {
        const story = stories[(this.#added[shelf] - back) % stories.length]
        if (story.has(hash)) return tell(story, SHELVES[shelf].outcome, story.reason ?? '')
      }
    }
    return undefined
  }
}
