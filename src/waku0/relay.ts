import { Alarm, type Cancel, type Clock, every, unixSeconds } from '../base/clock.js'
import type { Logger } from '../base/log.js'
import { Tally } from '../base/tally.js'
import { beginTurn } from '../base/turn.js'
import type { Envelope } from '../envelope/envelope.js'
import {
  type Admission,
  type AdmissionRules,
  admit,
  explainRefusal,
  REFUSAL_REASONS,
  type RefusalReason,
} from './admission.js'
import { Batches } from './batches.js'
import { MAX_ERRORS, type Receipt } from './intake.js'
import { LARGEST_ENVELOPE } from './limits.js'
import type { Keeper, Origin, Reader } from './local.js'
import { ErrorCode } from './packets.js'
import type { Peer } from './peer.js'
import { type Gate, Pool } from './pool.js'

export interface RelayEvents {
  onEnvelope(envelope: Envelope, origin: Origin, peer: Peer | undefined): void
  /** One of our own envelopes has expired, or was pushed out. */
  onGone(key: string): void
  /** A peer has sent us one of our own envelopes, and so has it. */
  onEcho(envelope: Envelope, peer: Peer): void
  onRefusal(envelope: Envelope, reason: RefusalReason, peer: Peer): void
}

const EXPIRED_PER_TURN = 10_000
// Skew that small is ordinary delay, or a backlog that expired on its way.
const QUIET_EXPIRY = 20

/** Moves envelopes through the pool: in from peers and local users, and out to every peer that wants them. */
export class Relay {
  readonly pool: Pool
  readonly peers = new Set<Peer>()
  readonly keepers = new Set<Keeper>()
  readonly readers = new Set<Reader>()
  /** Asked about each new envelope from a peer. */
  gateFor: (envelope: Envelope) => Gate | undefined = () => undefined
  readonly refusals = new Tally<RefusalReason>(REFUSAL_REASONS)
  readonly traffic = new Tally(['accepted', 'duplicate', 'sent', 'too-large'])
  readonly #stopExpiring: Cancel
  /** Slots that some peer was not sent, since its clock may not have come to them yet. */
  readonly #early = new Set<number>()
  readonly #nextSecond: Alarm
  /** The peers that the round under way has yet to come to. */
  #unserved: Peer[] = []
  #roundPending = false

  constructor(
    maxPoolSize: number,
    private readonly clock: Clock,
    private readonly log: Logger,
    private readonly events: RelayEvents,
  ) {
    this.pool = new Pool(maxPoolSize, (slot) => {
      for (const { sender } of this.peers) {
        sender.feed.held.delete(slot)
        sender.feed.onUnlink(slot)
      }
      this.#early.delete(slot)
      const key = this.pool.own.get(slot)
      if (key !== undefined) events.onGone(key)
    })
    this.#nextSecond = new Alarm(clock, () => {
      for (const slot of this.#early) this.offerAgain(slot)
      this.#early.clear()
    })
    this.#stopExpiring = every(clock, 1000, () => this.#expire())
  }

  stop(): void {
    this.#stopExpiring()
    this.#nextSecond.clear()
  }

  /** Sends at the end of this turn of the event loop: at once when idle, and in batches under load. */
  wake(): void {
    if (this.#roundPending) return
    this.#roundPending = true
    setImmediate(() => this.#round())
  }

  /** Sends each peer its queued packets and a batch, however long that takes. */
  flush(): void {
    const batches = new Batches(this.pool)
    for (const peer of this.peers) if (peer.session !== undefined) peer.sender.send(batches)
  }

  /** A round that takes long goes on in the next turn. */
  #round(): void {
    this.#roundPending = false
    const [batches, isTurnOver] = [new Batches(this.pool), beginTurn()]
    // Those that were served before the break may have more by now.
    let more = this.#unserved.length > 0
    const peers = more ? this.#unserved : [...this.peers]
    let served = 0
    while (served < peers.length && (served === 0 || !isTurnOver())) {
      const peer = peers[served++]
      if (peer.session !== undefined && this.peers.has(peer) && peer.sender.send(batches)) more = true
    }
    this.#unserved = peers.slice(served)
    if (more || this.#unserved.length > 0) this.wake()
  }

  stored(): Promise<unknown> | undefined {
    return this.keepers.size === 0 ? undefined : Promise.all([...this.keepers].map((keeper) => keeper.flushed()))
  }

  post(envelope: Envelope, origin: Origin, rules: AdmissionRules, gate?: Gate): Admission {
    const admission = admit(envelope, unixSeconds(this.clock), rules)
    if (!admission.accepted) return admission
    const known = this.pool.slotOf(envelope)
    const slot = known ?? this.pool.add(envelope, admission.pow)
    if (slot === undefined) return { accepted: false, reason: 'pool-full' }
    this.pool.own.set(slot, envelope.key)
    if (known === undefined) this.#onNew(envelope, slot, origin, undefined, gate)
    return admission
  }

  /** Brings an envelope before each peer's feed again, for those that its gate has let in since. */
  offerAgain(slot: number): void {
    for (const { sender } of this.peers) sender.feed.onUnlink(slot)
    this.pool.moveToEnd(slot)
    this.wake()
  }

  offerInNextSecond(slot: number): void {
    this.#early.add(slot)
    this.#nextSecond.set(1000 - (this.clock.now() % 1000))
  }

  receive(envelope: Envelope, peer: Peer, now: number, rules: AdmissionRules, receipt: Receipt): void {
    // Hashing comes after the size check.
    let slot = envelope.rlp.length > rules.maxSize ? undefined : this.pool.slotOf(envelope)
    if (slot !== undefined) {
      this.traffic.add('duplicate')
      if (this.pool.own.has(slot)) this.events.onEcho(envelope, peer)
      if (this.pool.unkept.has(slot)) this.#keep(envelope, slot, peer)
    } else {
      const admission = admit(envelope, now, rules)
      slot = admission.accepted ? this.pool.add(envelope, admission.pow) : undefined
      if (slot === undefined) {
        this.#refuse(admission.accepted ? 'pool-full' : admission.reason, envelope, peer, now, rules, receipt)
        return
      }
      this.#onNew(envelope, slot, 'peer', peer, this.gateFor(envelope))
    }
    peer.sender.feed.held.add(slot)
    receipt.accepted++
    if (!this.pool.unkept.has(slot)) return
    receipt.complete = false
    if (receipt.errors.length <= MAX_ERRORS)
      receipt.errors.push({
        hash: envelope.hash,
        code: ErrorCode.other,
        description: 'it is relayed, but there is no room to store it',
      })
  }

  #onNew(envelope: Envelope, slot: number, origin: Origin, peer: Peer | undefined, gate: Gate | undefined): void {
    this.traffic.add('accepted')
    if (gate !== undefined) this.pool.gates.set(slot, gate)
    this.wake()
    // The bridge hands its envelopes to readers itself, since it needs their answers.
    if (origin === 'peer' || origin === 'local') {
      for (const reader of this.readers)
        if (reader.wants(envelope.topic) && this.pool.admits(slot, reader.name)) void reader.take(envelope, origin)
      if (this.keepers.size > 0) this.#keep(envelope, slot, peer)
    }
    this.events.onEnvelope(envelope, origin, peer)
  }

  #keep(envelope: Envelope, slot: number, peer: Peer | undefined): void {
    const { pool } = this
    pool.unkept.delete(slot)
    for (const keeper of this.keepers)
      if (pool.admits(slot, keeper.name) && !keeper.take(envelope, peer)) pool.unkept.add(slot)
  }

  #refuse(
    reason: RefusalReason,
    envelope: Envelope,
    peer: Peer,
    now: number,
    rules: AdmissionRules,
    receipt: Receipt,
  ): void {
    this.refusals.add(reason)
    this.events.onRefusal(envelope, reason, peer)
    if (reason === 'pool-full') receipt.complete = false
    if (isOffence(reason, envelope, rules, peer)) receipt.invalid++
    if (receipt.errors.length > MAX_ERRORS) return
    const isTime = reason === 'expired' || reason === 'from-future'
    const description = explainRefusal(reason, envelope, now, rules)
    // One line a packet is enough.
    if (receipt.errors.push({ hash: envelope.hash, code: isTime ? ErrorCode.time : ErrorCode.other, description }) > 1)
      return
    const fields = { peer: peer.id.slice(0, 16), reason, detail: description }
    if (reason === 'pool-full') this.log.warn('the pool is full; raise --max-pool-size or --waku-v1-pow', fields)
    else if (!isTime) this.log.info('refused an envelope', fields)
    else if (reason === 'from-future' || now - envelope.expiry > QUIET_EXPIRY) {
      const skewSeconds = reason === 'expired' ? envelope.expiry - now : envelope.sent - now
      this.log.warn("refused an envelope for clock skew; if many peers do this, check this machine's clock", {
        ...fields,
        skewSeconds,
      })
    }
  }

  #expire(): void {
    if (!this.pool.expire(unixSeconds(this.clock), EXPIRED_PER_TURN)) setImmediate(() => this.#expire())
  }
}

/**
 * What an honest relay may pass on is no offence: a wrong time, a ttl of 0, or a size that only we refuse, since the
 * protocol cannot announce a size limit.
 */
function isOffence(reason: RefusalReason, envelope: Envelope, rules: AdmissionRules, peer: Peer): boolean {
  if (reason === 'too-large') return envelope.rlp.length > LARGEST_ENVELOPE
  if (!peer.knowsOurTerms) return false
  return reason === 'low-pow' ? envelope.pow < rules.minPow : reason === 'unwanted-topic'
}
