import { BoundedMap } from '../../base/bounded-map.js'
import { type Clock, monotonic } from '../../base/clock.js'
import type { Parcel, Party } from '../sides.js'
import type { Delivery } from './delivery.js'
import { type Handover, MAX_HOPS, type Report } from './notes.js'
import type { Offer } from './offers.js'
import type { Packer } from './packing.js'
import type { Roster } from './roster.js'
import type { Siblings } from './siblings.js'

export interface HandoversOptions<Content> {
  delivery: Delivery<Content>
  roster: Roster
  siblings: Siblings
  packer: Packer<Content>
  clock: Clock
  /** Sends the message on to our other side. True once it is in the journal, or has crossed. */
  takeAcross(parcel: Parcel<Content>, from: Party): Promise<boolean>
  /** Remembers a message as crossed for as long as another bridge may keep it. */
  expectAgain(key: string, ephemeral: boolean): void
}

// Stands among an offer's awaited answers for the journal's.
const ACROSS = 'across'
const RECENT = 10_000

/**
 * Passes on what other bridges hand over, at once and with no place in the outbox. The message stays theirs: they hear
 * who has it, and hand it over again if nobody does.
 */
export class Handovers<Content> {
  /** What has lately been taken across, by crossing key. */
  readonly #recent = new BoundedMap<string, { from: string; ephemeral: boolean }>(RECENT)

  constructor(private readonly options: HandoversOptions<Content>) {}

  take({ bytes, ephemeral, hops, age }: Handover, from: Party): void {
    const { delivery, siblings, packer } = this.options
    const parcel = packer.fromBytes(bytes, ephemeral, from)
    if (parcel === undefined) return
    const { key, topic } = parcel
    const report = (holder: Report['holder']): void =>
      siblings.send({ kind: 'report', key, holder, expiry: 0 }, [from.name])
    const receipts = delivery.receiptsFor(key, 1000 * age)
    const crossing = siblings.isSibling(from.name) ? undefined : this.options.takeAcross(parcel, from)
    if (crossing !== undefined) {
      if (this.#awaitsRelay(from)) this.options.expectAgain(key, ephemeral)
      else this.#recent.set(key, { from: from.name, ephemeral })
    }
    if (receipts.isWith('end-point')) report('end-point')
    if (receipts.isWith('relay') || hops >= MAX_HOPS || !delivery.offers.hasRoomForHandover) {
      report(receipts.isWith('relay') ? 'relay' : 'nobody')
      return
    }
    const offer = delivery.offers.openForHandover(key, topic, bytes.length)
    if (!offer.askers.includes(from.name)) offer.askers = [...offer.askers, from.name]
    offer.hops = hops + 1
    offer.age = age
    if (crossing !== undefined) void this.#awaitCrossing(offer, crossing, from, report)
    this.#passOn(offer, parcel)
  }

  /** A bridge that has lost its relay keeps what that never got, and it comes to us again when the relay is back. */
  onState(from: Party): void {
    const { delivery, expectAgain } = this.options
    for (const [key, taken] of this.#awaitsRelay(from) ? this.#recent : []) {
      if (taken.from !== from.name) continue
      this.#recent.delete(key)
      if (delivery.receiptsFor(key).find(({ role }) => role === 'relay') === undefined)
        expectAgain(key, taken.ephemeral)
    }
  }

  #awaitsRelay(bridge: Party): boolean {
    return this.options.roster.reachesOf(bridge).some(({ awaitsRelay }) => awaitsRelay)
  }

  #passOn(offer: Offer<Content>, parcel: Parcel<Content>): void {
    const { delivery, roster, clock } = this.options
    const to = delivery.dispatch
      .othersFor(offer, delivery.receiptsFor(offer.key))
      .filter(({ maxRate }) => maxRate !== 0)
    for (const party of to) {
      if (roster.roleFor(party, offer.topic) === undefined) continue
      const { line, size = 0, wasWellUsed = false } = offer.awaited.get(party.name) ?? {}
      offer.awaited.set(party.name, { line, size, wasWellUsed, sentAt: monotonic(clock) })
    }
    delivery.dispatch.send(offer, parcel, to)
    delivery.closeIfAnswered(offer)
  }

  async #awaitCrossing(
    offer: Offer<Content>,
    crossing: Promise<boolean>,
    from: Party,
    report: (holder: Report['holder']) => void,
  ): Promise<void> {
    const { delivery, siblings } = this.options
    offer.awaited.set(ACROSS, { line: undefined, size: 0, wasWellUsed: false, sentAt: undefined })
    if ((await crossing) && siblings.leadsAnywhere(from)) report('end-point')
    offer.awaited.delete(ACROSS)
    delivery.closeIfAnswered(offer)
  }
}
