import { Alarm, type Clock, monotonic } from '../base/clock.js'
import { beginTurn } from '../base/turn.js'
import type { Envelope } from '../envelope/envelope.js'
import type { Topic } from '../envelope/topic.js'
import { Keccak } from '../keccak/index.js'
import type { Connection } from '../rlpx/connection.js'
import { HashingReader } from './hashing-reader.js'
import { Code, type EnvelopeError, encodeBatchAck, encodeMessageResponse } from './packets.js'
import type { RateLimiter } from './rate-limits.js'
import type { Sender } from './sender.js'
import type { Session } from './session.js'

/** What became of the envelopes of one Messages packet. */
export interface Receipt {
  accepted: number
  invalid: number
  errors: EnvelopeError[]
  /** False if we dropped a valid envelope. */
  complete: boolean
}

export interface IntakeHost {
  readonly clock: Clock
  readonly rateLimiter: RateLimiter
  /** Returns the function that takes each envelope of one slice, and notes the outcome in the receipt. */
  receiver(session: Session, receipt: Receipt): (envelope: Envelope) => void
  /** Whether its hash is likely to be asked for. */
  needsHash(envelope: Envelope): boolean
  onReceipt(receipt: Receipt): void
  onRateLimited(): void
  confirms(): boolean
  /** Undefined if nothing is stored. Else it resolves when all taken so far would survive a crash. */
  stored(): Promise<unknown> | undefined
}

/** More would not fit the peer's packet limit. A packet with more is not confirmed at all. */
export const MAX_ERRORS = 4096
// After this many envelopes, other peers get a turn.
const SLICE = 2048
// A peer that is this far ahead of the disk has to wait, but not for a store that has stalled.
const LONGEST_WAIT = 1000
const MAX_UNSTORED_PACKETS = 1024
const MAX_UNSTORED_BYTES = 4 * 2 ** 20
// Further packets are relayed, and never confirmed.
const MAX_UNCONFIRMED_PACKETS = 4 * MAX_UNSTORED_PACKETS

/** Takes one peer's envelopes in, at a pace that the node can bear, and confirms them. */
export class Intake {
  readonly #throttle: Alarm
  #throttledUntil = 0
  #unstoredPackets = 0
  #unstoredBytes = 0
  readonly #storeWait: Alarm
  #hasStoreStalled = false

  constructor(
    private readonly connection: Connection,
    private readonly sender: Sender,
    private readonly host: IntakeHost,
  ) {
    this.#storeWait = new Alarm(host.clock, () => {
      this.#hasStoreStalled = true
      connection.resume()
    })
    this.#throttle = new Alarm(host.clock, () => {
      const left = this.#throttledUntil - monotonic(host.clock)
      if (left > 0) this.#throttle.set(left)
      else connection.resume()
    })
  }

  stop(): void {
    this.#throttle.clear()
    this.#storeWait.clear()
  }

  charge(rlp: Buffer): void {
    this.#holdBack(this.host.rateLimiter.chargePacket(this.connection, rlp.length))
  }

  onMessages(session: Session, rlp: Buffer): void {
    const receipt: Receipt = { accepted: 0, invalid: 0, errors: [], complete: true }
    const { rateLimiter } = this.host
    const sizes = rateLimiter.limitsTopics ? new Map<Topic, number>() : undefined
    const receiver = (): ((envelope: Envelope) => void) => {
      const receive = this.host.receiver(session, receipt)
      if (sizes === undefined) return receive
      return (envelope) => {
        sizes.set(envelope.topic, (sizes.get(envelope.topic) ?? 0) + envelope.rlp.length)
        receive(envelope)
      }
    }
    const confirms = this.host.confirms() && session.terms?.confirmations
    const hash = confirms ? new Keccak() : undefined
    this.inSlices(new HashingReader(rlp, this.host.needsHash, hash), receiver, () => {
      for (const [topic, size] of sizes ?? []) this.#holdBack(rateLimiter.chargeTopic(this.connection, topic, size))
      this.host.onReceipt(receipt)
      this.#confirmOnceStored(session, hash?.digest(), rlp.length, receipt)
    })
  }

  /** Hands over envelopes a slice at a time. No later packet is read until `done` has been called. */
  inSlices(envelopes: Iterator<Envelope, void>, receiver: () => (envelope: Envelope) => void, done?: () => void): void {
    const { connection } = this
    const receive = receiver()
    const isTurnOver = beginTurn()
    // Filters can make an envelope costly.
    for (let count = 0; count < SLICE && (count === 0 || !isTurnOver()); count++) {
      const next = envelopes.next()
      if (next.done) {
        done?.()
        return
      }
      receive(next.value)
    }
    connection.pause()
    setImmediate(() => {
      if (connection.isOpen) connection.guard(() => this.inSlices(envelopes, receiver, done))
      connection.resume()
    })
  }

  get #isAheadOfStore(): boolean {
    return this.#unstoredPackets > MAX_UNSTORED_PACKETS || this.#unstoredBytes > MAX_UNSTORED_BYTES
  }

  #holdBack(ms: number): void {
    if (ms === 0 || !this.connection.isOpen) return
    this.#throttledUntil = Math.max(this.#throttledUntil, monotonic(this.host.clock) + ms)
    if (this.#throttle.isSet) return
    this.host.onRateLimited()
    this.connection.pause()
    this.#throttle.set(ms)
  }

  #confirmOnceStored(session: Session, batch: Buffer | undefined, size: number, receipt: Receipt): void {
    const stored = this.host.stored()
    if (stored === undefined) {
      this.#confirm(session, batch, receipt)
      return
    }
    if (this.#unstoredPackets >= MAX_UNCONFIRMED_PACKETS) {
      stored.catch(() => {})
      return
    }
    this.#unstoredBytes += size
    this.#unstoredPackets++
    const waits = this.#isAheadOfStore && !this.#hasStoreStalled && !this.#storeWait.isSet && this.connection.isOpen
    if (waits) {
      this.connection.pause()
      this.#storeWait.set(LONGEST_WAIT)
    }
    void stored
      // The store reports its own failure. The peer just gets no confirmation.
      .then(
        () => this.#confirm(session, batch, receipt),
        () => {},
      )
      .then(() => {
        this.#unstoredPackets--
        this.#unstoredBytes -= size
        if (!this.#isAheadOfStore) this.#hasStoreStalled = false
        if (!waits || !this.#storeWait.isSet) return
        this.#storeWait.clear()
        this.connection.resume()
      })
  }

  #confirm(session: Session, batch: Buffer | undefined, { errors, complete }: Receipt): void {
    if (batch === undefined || errors.length > MAX_ERRORS || this.sender.isBacklogged) return
    // Under the peer's rate limit, two packets for each of its own could take all that we may send.
    const isOneEnough = this.sender.isHeldBack
    this.sender.enqueue(session, Code.messageResponse, encodeMessageResponse({ batch, errors }))
    // A Batch Ack cannot name an exception.
    if (complete && !isOneEnough) this.sender.enqueue(session, Code.batchAck, encodeBatchAck(batch))
  }
}
