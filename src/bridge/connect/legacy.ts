import { BoundedMap } from '../../base/bounded-map.js'
import { type Clock, stopwatch, unixSeconds } from '../../base/clock.js'
import { causeOf } from '../../base/errors.js'
import type { Envelope } from '../../envelope/envelope.js'
import { admit } from '../../waku0/admission.js'
import type { Progress } from '../../waku0/follower.js'
import { largestSendable } from '../../waku0/limits.js'
import type { Origin, Reader } from '../../waku0/local.js'
import type { LegacyNode } from '../../waku0/node.js'
import type { Peer } from '../../waku0/peer.js'
import type { Gate } from '../../waku0/pool.js'
import type { Bridge } from '../bridge.js'
import { hasMark } from '../mapping.js'
import { Receipts } from '../outbox/receipts.js'
import { type Answer, type LegacySide, LOCAL, type Parcel, type Party, type SideEvents } from '../sides.js'
import { Story } from '../trace.js'
import { LegacyParties } from './legacy-parties.js'

/** One of the bridge's envelopes in the pool. */
interface Offered {
  /** The crossing key. */
  readonly key: string
  /** A receipt after this Unix time is too late: the envelope could not cross the network any more. */
  readonly lastCall: number
  /** Whom its gate lets it through to. */
  readonly to: Set<string>
  readonly unanswered: Set<string>
}

const RELEASED = 20_000
const LEAST_LIFE_AT_RECEIPT = 3
// A peer begins with its whole pool, whose times say nothing about its clock.
const BACKLOG_TIME = 3000
const CLOCK_ERROR = /expired|future|very old/i

function allBut(names: readonly string[]): Gate | undefined {
  // After a restart, only the end of a name is known.
  return names.length === 0 ? undefined : (name) => !names.some((end) => name.endsWith(end))
}

/** The legacy node as a side. A waiting message's envelope lies in the pool behind a gate, and goes out like any other. */
export class LegacyConnection implements LegacySide {
  /** Whether relays may yet be named or discovered. */
  seeksRelays = true
  readonly #parties: LegacyParties
  /** By envelope hash. Bounded by the pool. */
  readonly #offered = new Map<string, Offered>()
  /** Later receipts still go into the trace. */
  readonly #released = new BoundedMap<string, Pick<Offered, 'key' | 'lastCall'>>(RELEASED)
  readonly #ages = new WeakMap<Peer, () => number>()
  #events: SideEvents | undefined

  constructor(
    private readonly node: LegacyNode,
    private readonly sealPow: number,
    private readonly clock: Clock,
  ) {
    this.#parties = new LegacyParties(node, sealPow)
  }

  connect(bridge: Bridge): void {
    const { node, clock } = this
    const { arrivals, outcomes } = bridge
    const events = bridge.ways.v2_to_v1
    this.#events = events
    node.takesNotes = true
    node.on('peers', () => events.onParties())
    node.on('notes', (rlp, peer) => events.onNotes(rlp, this.#parties.of(peer)))
    node.on('progress', (hash, progress, detail, peer) => this.#onProgress(hash, progress, detail, peer))
    node.on('echo', (envelope, peer) => this.#onEcho(envelope, peer))
    node.on('gone', (hash) => this.#onGone(hash))
    node.on('refusal', (envelope, reason, peer) => {
      const story = new Story('v1_to_v2', envelope.topic, peer.id, clock.now(), envelope.key, undefined)
      outcomes.traces.add('refused', story, reason, clock.now())
      if (reason === 'expired' || reason === 'from-future') this.#readClock(bridge, envelope, peer)
    })
    node.relay.gateFor = (envelope) => {
      const holders = arrivals.holdersOf(envelope)
      return holders === Receipts.NONE
        ? undefined
        : allBut(holders.list().flatMap(({ by, role }) => (role === 'relay' ? [] : by)))
    }
    node.relay.keepers.add({
      name: 'bridge',
      take: (envelope, peer) => {
        if (peer !== undefined) this.#readClock(bridge, envelope, peer)
        return arrivals.fromLegacy(envelope, peer === undefined ? LOCAL : this.#parties.of(peer)) !== 'outbox-full'
      },
      flushed: () => outcomes.journal.flushed(),
    })
  }

  parties(): Party[] {
    return this.#parties.list()
  }

  awaitsRelay(): boolean {
    return this.seeksRelays || [...this.node.server.staticPeers.keys()].some((id) => !this.#parties.peers.has(id))
  }

  ownIds(): string[] {
    return [this.node.server.id, ...this.node.server.staticPeers.keys()]
  }

  fits({ rlp }: Envelope): boolean {
    return rlp.length <= Math.min(this.node.postingRules.maxSize, largestSendable(this.node.limits))
  }

  accepts(envelope: Envelope, byRecipients: boolean): boolean {
    const admission = admit(envelope, unixSeconds(this.clock), this.node.postingRules)
    if (!admission.accepted || !byRecipients || admission.pow >= this.sealPow) return admission.accepted
    // If it is too weak for those who count, and a new seal is not, the message is sealed rather than lost.
    const wanting = [...this.#parties.peers.values()].filter((peer) => this.#parties.of(peer).wants(envelope.topic))
    const inRole = (role: Party['role']): Peer[] => wanting.filter((peer) => this.#parties.of(peer).role === role)
    const deciding = inRole('relay').length > 0 ? inRole('relay') : inRole('end-point')
    return deciding.length === 0 || deciding.some(({ sender }) => sender.delivers(envelope, admission.pow))
  }

  offer({ key, content: envelope, ephemeral }: Parcel<Envelope>, to: readonly Party[]): void {
    const { relay, postingRules } = this.node
    const hash = envelope.key
    const origin = ephemeral ? 'bridge-ephemeral' : 'bridge'
    const lastCall = envelope.expiry - Math.min(LEAST_LIFE_AT_RECEIPT, Math.floor(envelope.ttl / 10))
    const offered = this.#offered.get(hash) ?? { key, lastCall, to: new Set<string>(), unanswered: new Set<string>() }
    const known = relay.pool.slotOf(envelope)
    const isFromPeer = known !== undefined && !relay.pool.own.has(known)
    for (const { name } of to) {
      offered.to.add(name)
      offered.unanswered.add(name)
    }
    const gate: Gate = (name) => offered.to.has(name) || this.#parties.demanding.has(name)
    // Our own seals need not meet our PoW requirement.
    const admission = relay.post(envelope, origin, { ...postingRules, minPow: 0 }, gate)
    const slot = admission.accepted ? relay.pool.slotOf(envelope) : undefined
    const answerLater = (name: string, answer: Answer): void => queueMicrotask(() => this.#tell(offered, name, answer))
    if (!admission.accepted || slot === undefined) {
      const reason = `our own pool refuses it: ${admission.accepted ? 'pool-full' : admission.reason}`
      for (const { name } of to) answerLater(name, { kind: 'refused', reason })
      return
    }
    this.#offered.set(hash, offered)
    if (relay.pool.gates.has(slot)) relay.pool.gates.set(slot, gate)
    for (const { name } of to) {
      const [peer, reader] = [this.#parties.peers.get(name), this.#parties.readers.get(name)]
      // Readers have had their chance at an envelope that came from a peer.
      if (reader !== undefined && !isFromPeer) void this.#hand(reader, envelope, origin, offered)
      else if (!peer?.sender.delivers(envelope, admission.pow)) answerLater(name, { kind: 'declined' })
      else if (known !== undefined) peer.sender.askAgain(slot)
    }
    if (known !== undefined) relay.offerAgain(slot)
  }

  release({ content }: Parcel<Envelope>, except: readonly string[]): void {
    this.#open(content, allBut(except))
  }

  sendNotes(packet: Buffer, { name }: Party): boolean {
    return this.#parties.peers.get(name)?.sendNotes(packet) ?? false
  }

  async #hand(reader: Reader, envelope: Envelope, origin: Origin, offered: Offered): Promise<void> {
    let answer: Answer
    try {
      answer = (await reader.take(envelope, origin)) ? { kind: 'receipt', evidence: 'handed' } : { kind: 'declined' }
    } catch (error) {
      answer = { kind: 'refused', reason: causeOf(error) }
    }
    this.#tell(offered, reader.name, answer)
  }

  #onProgress(hash: string, progress: Progress, detail: string | undefined, { id }: Peer): void {
    const lastCall = progress === 'sent' ? undefined : (this.#offered.get(hash) ?? this.#released.get(hash))?.lastCall
    if (lastCall === undefined) return
    const reason = detail ?? ''
    if (unixSeconds(this.clock) > lastCall) this.#answer(hash, id, { kind: 'unknown', reason: 'it arrived too late' })
    else if (progress === 'rejected')
      this.#answer(hash, id, { kind: 'refused', reason, blamesClock: CLOCK_ERROR.test(reason) })
    else if (progress === 'unconfirmed') this.#answer(hash, id, { kind: 'unknown', reason: 'it was not confirmed' })
    else this.#answer(hash, id, { kind: 'receipt', evidence: progress === 'read' ? 'ping' : 'confirmation' })
  }

  #onEcho(envelope: Envelope, peer: Peer): void {
    const { relay } = this.node
    const [hash, slot] = [envelope.key, relay.pool.slotOf(envelope)]
    this.#answer(hash, peer.id, { kind: 'receipt', evidence: 'echo' })
    if (slot === undefined || !this.#offered.has(hash) || this.#parties.of(peer).role !== 'relay') return
    // A sibling has put the same envelope on the network, so it is relayed like any other.
    this.#open(envelope, relay.gateFor(envelope))
    relay.offerAgain(slot)
  }

  #open(envelope: Envelope, gate: Gate | undefined): void {
    const { pool } = this.node.relay
    const hash = envelope.key
    const [offered, slot] = [this.#offered.get(hash), pool.slotOf(envelope)]
    if (offered === undefined || slot === undefined) return
    this.#offered.delete(hash)
    this.#released.set(hash, { key: offered.key, lastCall: offered.lastCall })
    if (gate === undefined) pool.gates.delete(slot)
    else pool.gates.set(slot, gate)
  }

  #onGone(hash: string): void {
    const offered = this.#offered.get(hash)
    this.#offered.delete(hash)
    // The pool is in the middle of a change.
    const answer: Answer = { kind: 'unknown', reason: 'its envelope has left the pool' }
    for (const name of offered?.unanswered ?? []) queueMicrotask(() => offered && this.#tell(offered, name, answer))
  }

  #answer(hash: string, name: string, answer: Answer): void {
    const [offered, released] = [this.#offered.get(hash), this.#released.get(hash)]
    if (offered !== undefined) this.#tell(offered, name, answer)
    else if (released !== undefined && answer.kind === 'receipt') this.#events?.onAnswer(released.key, name, answer)
  }

  #tell({ key, unanswered }: Offered, name: string, answer: Answer): void {
    if (unanswered.delete(name) || answer.kind === 'receipt') this.#events?.onAnswer(key, name, answer)
  }

  #readClock(bridge: Bridge, envelope: Envelope, peer: Peer): void {
    const time = 1000 * envelope.sent
    const age = this.#ages.get(peer) ?? stopwatch(this.clock)
    this.#ages.set(peer, age)
    const isBacklog = age() < BACKLOG_TIME && time <= this.clock.now()
    // A bridge's seal may be dated back by half its ttl.
    if (!isBacklog && !hasMark(envelope, bridge.routes.mark))
      bridge.clocks.onReading(this.#parties.of(peer), time, false)
  }
}
