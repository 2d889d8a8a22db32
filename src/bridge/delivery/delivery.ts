import { type Clock, monotonic } from '../../base/clock.js'
import type { Entry, Place } from '../outbox/queue.js'
import { counts, type Evidence, type Receipt, Receipts, type Role } from '../outbox/receipts.js'
import type { Direction } from '../outbox/records.js'
import type { Outcomes } from '../outcomes.js'
import type { Answer, Parcel, Party, Side } from '../sides.js'
import { Story } from '../trace.js'
import { Dispatch } from './dispatch.js'
import { Holders, type Holding } from './holders.js'
import type { Line, Turn } from './line.js'
import { Lines } from './lines.js'
import type { Report } from './notes.js'
import { type Offer, Offers } from './offers.js'
import type { Packer } from './packing.js'
import { lacks, type Standing, standingOf } from './recipients.js'
import type { Roster } from './roster.js'
import type { Siblings } from './siblings.js'

export interface DeliveryOptions<Content> {
  direction: Direction
  side: Side<Content>
  roster: Roster
  siblings: Siblings
  packer: Packer<Content>
  outcomes: Outcomes
  clock: Clock
  /** Messages a second to each party; 0 for no limit. */
  rate: number
  isOpen(party: Party): boolean
  /** Whether an entry must not go to a relay yet. */
  holds(entry: Entry): boolean
  /** Whether a receipt may be for a message that the party has dropped. */
  doubts(evidence: Evidence): boolean
  onError(error: unknown): void
}

/** How a receipt came: in answer to our own offer, by the message's coming from that side, or from another bridge. */
type Source = 'answer' | 'sighting' | 'report'
type Failure = Extract<Answer, { reason: string }>

// Peers answer or are found dead before this. A bridge may have dropped a note.
const PATIENCE = { peer: 90_000, bridge: 20_000 }

/** Gets the messages of one direction to their recipients, and takes each out of the outbox at the receipt that counts. */
export class Delivery<Content> {
  readonly offers: Offers<Content>
  readonly #holders: Holders
  readonly lines: Lines
  readonly dispatch: Dispatch<Content>
  /** The entries that an end point has, and that wait for a relay. */
  readonly #atEndPoints = new Set<Entry>()

  constructor(private readonly options: DeliveryOptions<Content>) {
    const { clock, packer, onError, outcomes, direction } = options
    this.#holders = new Holders(clock, (key) => outcomes.hasCrossed(key))
    this.dispatch = new Dispatch({ ...options, entryOf: (key) => this.entryOf(key) })
    this.lines = new Lines({
      ...options,
      queues: outcomes.outbox.queues(direction),
      offer: (entry, line, place) => this.#offer(entry, line, place),
    })
    this.offers = new Offers({
      clock,
      packer,
      onError,
      send: (offer, parcel, names) => this.#onPacked(offer, parcel, names),
      wake: () => this.lines.wake(),
    })
    outcomes.on('dropped', (entry) => entry.direction === direction && this.#onDropped(entry))
  }

  entryOf(key: string): Entry | undefined {
    const entry = this.options.outcomes.outbox.get(key)
    return entry?.direction === this.options.direction ? entry : undefined
  }

  /** Of a message that waits to go this way, or has lately gone. */
  storyOf(key: string): Story | undefined {
    const holding = this.#holdingOf(key)
    return holding instanceof Story ? holding : undefined
  }

  /** `age` is as for `Holders.find`. */
  receiptsFor(key: string, age?: number): Receipts {
    return this.#holdingOf(key, age)?.receipts ?? Receipts.NONE
  }

  standingOf({ story, topic }: Entry): Standing {
    return standingOf(story.receipts, this.options.roster.presence(topic))
  }

  /** For a new entry, or one from the journal. */
  onEntry(entry: Entry): void {
    const { story, queue } = entry
    if (story.receipts === Receipts.NONE) story.receipts = this.#holders.take(entry.key)
    if (story.receipts.find(counts) !== undefined) this.#atEndPoints.add(entry)
    if (queue !== undefined) this.lines.add(queue)
  }

  /** To be called when the roster has changed. */
  onRoster(): void {
    const gone = this.lines.update()
    this.lines.wake()
    for (const offer of gone.length > 0 ? this.offers.byKey.values() : [])
      for (const name of gone) this.#onFailure(offer, name, { kind: 'unknown', reason: 'the peer has left' })
    if (!this.options.roster.awaitsRelay) for (const entry of this.#atEndPoints) this.#settleIfDelivered(entry)
  }

  onAnswer(key: string, name: string, answer: Answer): void {
    const party = this.options.roster.parties.get(name)
    const offer = this.offers.byKey.get(key)
    if (party === undefined || party.role === 'bridge') return
    if (answer.kind === 'receipt') {
      const { evidence } = answer
      this.#onReceipt(
        key,
        { by: name, role: party.role, evidence, doubted: this.options.doubts(evidence) },
        0,
        'answer',
      )
    } else if (answer.kind === 'declined' && party.role !== 'relay')
      this.#onReceipt(key, { by: name, role: party.role, evidence: 'declined' }, 0, 'answer')
    else if (offer !== undefined)
      this.#onFailure(
        offer,
        name,
        answer.kind === 'declined' ? { kind: 'unknown', reason: 'it is not wanted' } : answer,
      )
  }

  /** The message has come from this side in another form than ours, as when a sibling has delivered it. */
  onSighting(key: string, { name, role }: Party, expiry: number): void {
    if (role !== 'bridge') this.#onReceipt(key, { by: name, role, evidence: 'echo' }, expiry, 'sighting')
  }

  /** A history server has the message, so the network has had it. */
  onStored(key: string, server: string): void {
    this.#onReceipt(key, { by: server, role: 'relay', evidence: 'store' }, 0, 'sighting')
  }

  onReport({ key, holder, expiry }: Report, { name }: Party): void {
    const offer = this.offers.byKey.get(key)
    if (holder !== 'nobody') this.#onReceipt(key, { by: name, role: holder, evidence: 'bridge' }, expiry, 'report')
    else if (offer !== undefined) this.#onFailure(offer, name, { kind: 'unknown', reason: 'the bridge reached nobody' })
  }

  /** Doubted receipts either count from now on, or are forgotten, so that the message is offered again. */
  resolveDoubts(stands: (receipt: Receipt) => boolean): void {
    for (const entry of this.options.outcomes.outbox.entries()) {
      const { story, direction } = entry
      if (direction !== this.options.direction || !story.receipts.hasDoubts) continue
      const kept = story.receipts.list().filter((receipt) => !receipt.doubted || stands(receipt))
      story.receipts = Receipts.of(kept.map((receipt) => ({ ...receipt, doubted: false })))
      entry.inDoubt = true
      this.#settleIfDelivered(entry)
    }
    this.lines.rewind()
  }

  giveUpOnSilentParties(): void {
    const now = monotonic(this.options.clock)
    for (const offer of this.offers.byKey.values()) {
      for (const [name, { sentAt = now }] of offer.awaited) {
        const patience = this.options.roster.parties.get(name)?.role === 'bridge' ? PATIENCE.bridge : PATIENCE.peer
        if (now - sentAt > patience) this.#onFailure(offer, name, { kind: 'unknown', reason: 'no receipt has come' })
      }
    }
  }

  closeIfAnswered(offer: Offer<Content>): void {
    if (offer.awaited.size > 0 || !this.#close(offer)) return
    this.#report(offer.key, 'nobody', 0, offer.askers)
  }

  #holdingOf(key: string, age?: number): Holding | undefined {
    return this.entryOf(key)?.story ?? this.#holders.find(key, age)?.holding
  }

  #offer(entry: Entry, line: Line, place: Place): Turn {
    const { name } = line.party
    const isUnderWay = this.offers.byKey.get(entry.key)?.awaited.has(name) === true
    if (isUnderWay || entry.queue === undefined || !lacks(entry.story.receipts, name, place.role)) return 'passed'
    if (place.role === 'relay' && (this.options.holds(entry) || this.dispatch.leavesToSibling(entry, name)))
      return 'later'
    const shortage = this.offers.add(entry, line, place)
    return shortage === undefined ? 'offered' : shortage === 'all' ? 'busy' : 'later'
  }

  #onPacked(offer: Offer<Content>, parcel: Parcel<Content> | undefined, names: string[]): void {
    const { parties } = this.options.roster
    const to = names.map((name) => parties.get(name)).filter((party) => party !== undefined)
    if (parcel !== undefined) this.dispatch.send(offer, parcel, to)
    else for (const name of names) this.#onFailure(offer, name, { kind: 'unknown', reason: 'it was not ready in time' })
  }

  #onReceipt(key: string, receipt: Receipt, expiry: number, source: Source): void {
    const { by, role } = receipt
    const [entry, offer] = [this.entryOf(key), this.offers.byKey.get(key)]
    const isDecisive = role === 'relay' && counts(receipt)
    const holding = entry?.story ?? (offer || isDecisive ? this.#holders.open(key) : this.#holders.find(key)?.holding)
    if (holding === undefined) return
    const wasRelayed = holding.receipts.isWith('relay')
    const earlier = holding.receipts.from(by)
    const isNews =
      earlier === undefined ||
      (counts(receipt) && !(counts(earlier) && earlier.role === role)) ||
      (receipt.evidence === 'store' && earlier.evidence !== 'store')
    // Only an entry's doubts are resolved later. A bridge that has handed the message over asks again.
    if (isNews && (entry !== undefined || !receipt.doubted)) holding.receipts = holding.receipts.with(receipt)
    if (offer !== undefined) this.#onAnswered(offer, by, role)
    if (isDecisive && (!wasRelayed || offer !== undefined)) this.#onRelayed(key, holding, by, expiry, source)
    else {
      if (offer !== undefined && counts(receipt)) this.#report(key, 'end-point', 0, offer.askers)
      if (entry !== undefined && counts(receipt)) this.#settleIfDelivered(entry, source !== 'sighting')
      if (offer !== undefined) this.closeIfAnswered(offer)
    }
  }

  #onAnswered(offer: Offer<Content>, name: string, role: Role): void {
    const { roster, clock } = this.options
    const [awaited, party] = [offer.awaited.get(name), roster.parties.get(name)]
    // A bridge's end points may be quicker than its relay.
    if (awaited === undefined || (role !== 'relay' && party && roster.roleFor(party, offer.topic) === 'relay')) return
    offer.awaited.delete(name)
    const { line, size, sentAt, wasWellUsed } = awaited
    if (line === undefined) return
    line.refusals = undefined
    line.window.giveBack(size)
    if (sentAt !== undefined) line.window.onReceipt(size, monotonic(clock) - sentAt, wasWellUsed)
    this.lines.wake()
  }

  #onRelayed(key: string, holding: Holding, by: string, reportedExpiry: number, source: Source): void {
    const { outcomes, roster } = this.options
    const [entry, offer] = [this.entryOf(key), this.offers.byKey.get(key)]
    const expiry = Math.max(reportedExpiry, offer?.parcel?.expiry ?? 0, entry?.expiry ?? 0)
    const isOurs = source === 'answer' || (source === 'report' && offer?.sentTo.has(by) === true)
    // If the network has it in another envelope than ours, ours would be a repeat.
    this.#finish(key, holding, source === 'answer' || (source === 'report' && reportedExpiry === offer?.parcel?.expiry))
    if (entry !== undefined) this.#settle(entry, expiry, isOurs ? 'relay-has-it' : 'crossed-elsewhere', isOurs)
    // What a bridge to a further network reports may still have to cross here.
    else if (source === 'answer' || (source === 'report' && this.options.siblings.isSibling(by)))
      outcomes.remember(key, expiry, offer?.parcel?.ephemeral === false)
    // Other bridges see for themselves what only passes through.
    if (roster.bridges.length === 0 || (source === 'sighting' && entry === undefined && offer === undefined)) return
    const others = roster.bridges.map(({ name }) => name).filter((name) => name !== by)
    this.#report(key, 'relay', expiry, others)
  }

  #settleIfDelivered(entry: Entry, isTransfer = true): void {
    const { key, story } = entry
    const standing = this.standingOf(entry)
    if (standing.delivered) {
      const expiry = this.offers.byKey.get(key)?.parcel?.expiry ?? 0
      this.#finish(key, story, isTransfer)
      this.#settle(entry, expiry, standing.reason, isTransfer)
    } else if (story.receipts.find(counts) !== undefined) {
      const isNew = !this.#atEndPoints.has(entry)
      this.#atEndPoints.add(entry)
      // With a relay there, the message is about to leave the journal anyway.
      if (standing.reason === 'no-relay' || !isNew) this.options.outcomes.outbox.saveReceipts(entry)
    }
  }

  #settle(entry: Entry, expiry: number, reason: string, isTransfer: boolean): void {
    this.#atEndPoints.delete(entry)
    this.lines.wake()
    this.options.outcomes.settle(entry, expiry, reason, isTransfer)
  }

  /** Ends a delivered message's offer. If `spreads`, those who have not had their turn get it now. */
  #finish(key: string, holding: Holding, spreads: boolean): void {
    const offer = this.offers.byKey.get(key)
    this.#holders.onDelivered(key, holding)
    if (offer === undefined) return
    if (offer.parcel !== undefined && spreads) this.dispatch.spread(offer, offer.parcel, holding.receipts)
    this.#close(offer)
  }

  #onDropped(entry: Entry): void {
    const offer = this.offers.byKey.get(entry.key)
    this.#atEndPoints.delete(entry)
    if (offer !== undefined) this.#close(offer)
    this.lines.wake()
  }

  #onFailure(offer: Offer<Content>, name: string, failure: Failure): void {
    const [awaited, entry] = [offer.awaited.get(name), this.entryOf(offer.key)]
    if (awaited === undefined) return
    offer.awaited.delete(name)
    offer.sentTo.delete(name)
    awaited.line?.window.giveBack(awaited.size)
    const line = this.lines.get(name)
    if (entry !== undefined) {
      entry.inDoubt = true
      entry.story.reason = failure.reason
      if (this.#atEndPoints.has(entry) && !entry.hasStoredReceipts) this.options.outcomes.outbox.saveReceipts(entry)
      if (failure.kind === 'refused' && failure.isLasting) line?.passOver(entry)
      else if (line !== undefined) {
        const messages = (line.refusals?.messages ?? 0) + Number(line.onFailure(entry, awaited.size))
        line.refusals = {
          messages,
          reason: failure.reason,
          blamesClock: failure.kind === 'refused' && failure.blamesClock === true,
        }
      }
    }
    this.closeIfAnswered(offer)
    this.lines.wake()
  }

  /** False if it was closed already. */
  #close(offer: Offer<Content>): boolean {
    if (!this.offers.close(offer)) return false
    for (const { line, size } of offer.awaited.values()) line?.window.giveBack(size)
    if (offer.awaited.size > 0) this.lines.wake()
    offer.awaited.clear()
    return true
  }

  #report(key: string, holder: Report['holder'], expiry: number, to: Iterable<string>): void {
    this.options.siblings.send({ kind: 'report', key, holder, expiry }, to)
  }
}
