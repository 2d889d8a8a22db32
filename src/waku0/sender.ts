import { Alarm, type Clock, unixSeconds } from '../base/clock.js'
import { type Deferred, deferred } from '../base/deferred.js'
import type { Envelope } from '../envelope/envelope.js'
import type { Topic } from '../envelope/topic.js'
import type { Connection } from '../rlpx/connection.js'
import type { Batches } from './batches.js'
import { Feed } from './feed.js'
import { Follower, type Progress } from './follower.js'
import { type Implementation, isTooEarly, powAsCounted } from './implementations.js'
import { type LegacyLimits, largestSendable } from './limits.js'
import { isInterested, type Terms } from './options.js'
import type { Packet } from './packets.js'
import { Code } from './packets.js'
import type { Pool } from './pool.js'
import { Pacer } from './rate-limits.js'
import type { Session } from './session.js'

export interface SenderHost {
  readonly pool: Pool
  readonly clock: Clock
  readonly limits: LegacyLimits
  ownTerms(): Terms
  /** Asks for a call of `send` in the next round. */
  wake(): void
  onSent(envelopes: number): void
  onTooLarge(): void
  /** Asks for the envelope to come before the feed again in the next second. */
  onTooEarly(slot: number): void
  onProgress(key: string, progress: Progress, detail?: string): void
}

// Large enough to make a frame's cost vanish, and small enough that 200 stalled peers hold little.
const BATCH_SIZE = 256 * 1024
const MAX_QUEUED_PACKETS = 8192
const MAX_QUEUED_BYTES = 2 * 2 ** 20
// A rewind passes over the whole pool, so a peer gets no more than one in this time.
const REWIND_PAUSE = 250

/** Decides what goes to one peer, and when: queued packets first, then the pool; under a rate limit, in turns. */
export class Sender {
  readonly feed: Feed
  readonly follower: Follower
  #queue: Packet[] = []
  #queuedBytes = 0
  #emptied: Deferred<void> | undefined
  #pacer: Pacer
  #rewindWanted = false
  #isFeedsTurn = false
  #isWaiting = false
  readonly #paceAlarm: Alarm
  readonly #rewindAlarm: Alarm

  /** `sessions` are in order of preference: an envelope goes out once, on the first that wants it. */
  constructor(
    private readonly connection: Connection,
    private readonly sessions: readonly Session[],
    private readonly host: SenderHost,
    private readonly implementation: Implementation,
  ) {
    this.feed = new Feed(host.pool)
    this.follower = new Follower(host.clock, () => connection.ping(), host.onProgress)
    this.#pacer = new Pacer([], host.clock)
    this.#paceAlarm = new Alarm(host.clock, host.wake)
    this.#rewindAlarm = new Alarm(host.clock, () => {
      if (this.#rewindWanted) this.rewind()
    })
  }

  get maxPacketSize(): number {
    return Math.min(this.host.limits.maxOutboundPacketSize, this.#pacer.maxPacketSize)
  }

  /** A larger envelope is never sent, since the peer would hang up on its packet. */
  get maxEnvelopeSize(): number {
    if (this.implementation === 'waku-bridge') return Infinity
    return Math.min(largestSendable(this.host.limits), this.#pacer.maxEnvelopeSize)
  }

  /** Whether the peer has fallen so far behind that a packet it can do without should not be queued. */
  get isBacklogged(): boolean {
    return this.#queue.length >= MAX_QUEUED_PACKETS || this.#queuedBytes >= MAX_QUEUED_BYTES
  }

  /** Whether packets wait for the peer's rate limit. */
  get isHeldBack(): boolean {
    return this.#pacer.limitsPackets && this.#queue.length > 0
  }

  /** Whether both sides have announced confirmations. */
  get isConfirmed(): boolean {
    return this.host.ownTerms().confirmations && this.sessions.some(({ terms }) => terms?.confirmations)
  }

  stop(): void {
    this.follower.stop()
    this.#paceAlarm.clear()
    this.#rewindAlarm.clear()
    this.#emptied?.resolve()
  }

  route(topic: Topic, pow: number): Session | undefined {
    for (const session of this.sessions) {
      const { terms } = session
      if (terms !== undefined && pow >= terms.pow && isInterested(terms.interest, topic)) return session
    }
    return undefined
  }

  /** Whether the envelope would go to the peer, and be kept there. `pow` is as we count it. */
  delivers(envelope: Envelope, pow: number): boolean {
    const counted = Math.min(pow, powAsCounted(this.implementation, envelope, pow))
    return envelope.rlp.length <= this.maxEnvelopeSize && this.route(envelope.topic, counted) !== undefined
  }

  /** Sends nothing until the peer has answered a Ping. */
  waitForPong(): void {
    this.#isWaiting = true
    void this.connection.ping().then(() => {
      this.#isWaiting = false
      this.host.wake()
    })
  }

  onTermsChanged(): void {
    this.#pacer = new Pacer(
      this.sessions.flatMap(({ terms }) => terms ?? []),
      this.host.clock,
      this.#pacer,
    )
    this.rewind()
  }

  rewind(): void {
    this.#rewindWanted = this.#rewindAlarm.isSet
    if (this.#rewindWanted || !this.connection.isOpen) return
    if (this.host.pool.size > 1000) this.#rewindAlarm.set(REWIND_PAUSE)
    this.feed.rewind()
    this.host.wake()
  }

  /** Gets new evidence of one of our own envelopes that this connection has carried before. */
  askAgain(slot: number): void {
    const key = this.host.pool.own.get(slot)
    if (key === undefined || !this.feed.held.has(slot)) return
    if (this.isConfirmed) this.feed.held.delete(slot)
    else this.follower.awaitPong([key])
  }

  enqueue(session: Session, code: number, rlp: Buffer): void {
    if (!this.connection.isOpen) return
    if (this.#queuedBytes > 8 * MAX_QUEUED_BYTES || this.#queue.length > 8 * MAX_QUEUED_PACKETS) {
      this.connection.disconnect('useless peer', 'it does not read what is sent to it')
      return
    }
    this.#queue.push({ code: session.offset + code, rlp })
    this.#queuedBytes += rlp.length
    this.host.wake()
  }

  /** Resolves when all queued packets have gone to the socket, or the connection has ended. */
  emptied(): Promise<void> {
    if (this.#queue.length === 0 || !this.connection.isOpen) return Promise.resolve()
    this.#emptied ??= deferred()
    return this.#emptied.promise
  }

  /** Sends the queued packets and one batch. Returns whether there is more to send straight away. */
  send(batches: Batches): boolean {
    if (this.#isFeedsTurn) this.#sendBatch(batches)
    this.sendQueued()
    return this.#queue.length === 0 && this.#sendBatch(batches)
  }

  /** Returns whether there is more to send straight away. */
  #sendBatch(batches: Batches): boolean {
    const { pool, clock } = this.host
    if (this.feed.isCaughtUp || !this.#maySend()) return false
    const now = unixSeconds(clock)
    const { light } = this.host.ownTerms()
    const { maxEnvelopeSize, implementation } = this
    const route = (slot: number): Session | undefined => {
      if (pool.expiry(slot) < now || (light && !pool.own.has(slot)) || !pool.admits(slot, this.connection.remoteId))
        return undefined
      const pow = pool.pow(slot)
      const session = this.route(pool.topic(slot), pow)
      if (session?.terms === undefined) return undefined
      if (pool.length(slot) > maxEnvelopeSize) {
        // So that it is counted once.
        this.feed.held.add(slot)
        this.host.onTooLarge()
        return undefined
      }
      const ttl = pool.ttl(slot)
      if (!isTooEarly({ sent: pool.expiry(slot) - ttl, ttl, pow }, { implementation, pow: session.terms.pow }, now))
        return session
      this.host.onTooEarly(slot)
      return undefined
    }
    const batch = this.feed.take(route, Math.min(this.maxPacketSize, this.#pacer.limitsPackets ? Infinity : BATCH_SIZE))
    if (batch !== undefined) {
      const body = batches.get(batch.slots)
      this.connection.send(batch.way.offset + Code.messages, body)
      this.#pacer.onSent(body.rlp.length)
      this.#isFeedsTurn = false
      this.host.onSent(batch.slots.length)
      const own =
        pool.own.size === 0 ? [] : batch.slots.map((slot) => pool.own.get(slot)).filter((key) => key !== undefined)
      if (own.length > 0) this.#follow(own, body.rlp)
    }
    return !this.feed.isCaughtUp
  }

  sendQueued(): void {
    if (this.#queue.length === 0) return
    let count = 0
    for (; count < this.#queue.length && this.#maySend(); count++) {
      const { code, rlp } = this.#queue[count]
      this.connection.send(code, rlp)
      this.#pacer.onSent(rlp.length)
      this.#queuedBytes -= rlp.length
      this.#isFeedsTurn = this.#pacer.delay > 0
    }
    this.#queue.splice(0, count)
    if (this.#queue.length > 0) return
    this.#emptied?.resolve()
    this.#emptied = undefined
  }

  #maySend(): boolean {
    if (!this.connection.isOpen || this.connection.congested || this.#isWaiting) return false
    const { delay } = this.#pacer
    if (delay > 0) this.#paceAlarm.set(delay)
    return delay === 0
  }

  #follow(keys: string[], packet: Buffer): void {
    for (const key of keys) this.host.onProgress(key, 'sent')
    if (this.isConfirmed) this.follower.awaitConfirmation(keys, packet)
    else this.follower.awaitPong(keys)
  }
}
