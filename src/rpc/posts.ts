import { BoundedMap } from '../base/bounded-map.js'
import { toKey } from '../base/bytes.js'
import { type Clock, unixSeconds } from '../base/clock.js'
import { UserError } from '../base/errors.js'
import type { Envelope } from '../envelope/envelope.js'
import type { LegacyNode } from '../waku0/node.js'

/** What the bridge tells of its work, if there is a bridge. */
export interface Crossings {
  keyOf(envelope: Envelope): string
  onCrossed(listener: (key: string) => void): void
}

interface Post {
  expiry: number
  sent: boolean
  confirmed: boolean
  bridged: boolean
  /** Why a peer rejected it, in that peer's words. */
  rejection?: string
}

export interface PostStatus extends Post {
  status: 'pending' | 'sent' | 'bridged' | 'confirmed' | 'rejected' | 'expired-unsent'
}

const REMEMBERED = 10_000

/** Follows the latest envelopes that applications have posted. */
export class Posts {
  readonly #byHash = new BoundedMap<string, Post>(REMEMBERED)
  readonly #byCrossingKey = new BoundedMap<string, Post>(REMEMBERED)

  constructor(
    node: LegacyNode,
    private readonly crossings: Crossings | undefined,
    private readonly clock: Clock,
  ) {
    node.on('progress', (key, progress, detail) => {
      const post = this.#byHash.get(key)
      if (post === undefined) return
      post.sent = true
      if (progress === 'confirmed') post.confirmed = true
      if (progress === 'rejected') post.rejection = detail
    })
    crossings?.onCrossed((key) => {
      const post = this.#byCrossingKey.get(key)
      if (post !== undefined) post.bridged = true
    })
  }

  /** `direct` is for an envelope that has gone to one peer as a P2P Message. */
  follow(envelope: Envelope, direct: boolean): void {
    const post = { expiry: envelope.expiry, sent: direct, confirmed: false, bridged: false }
    this.#byHash.set(envelope.key, post)
    if (this.crossings !== undefined && !direct) this.#byCrossingKey.set(this.crossings.keyOf(envelope), post)
  }

  status(hash: Buffer): PostStatus {
    const post = this.#byHash.get(toKey(hash))
    if (post === undefined)
      throw new UserError(`envelope not found: it is not among the last ${REMEMBERED} posted since this daemon started`)
    return { status: this.#summary(post), ...post }
  }

  #summary(post: Post): PostStatus['status'] {
    if (post.confirmed) return 'confirmed'
    if (post.bridged) return 'bridged'
    if (post.rejection !== undefined) return 'rejected'
    if (post.sent) return 'sent'
    return post.expiry < unixSeconds(this.clock) ? 'expired-unsent' : 'pending'
  }
}
