import { type Clock, monotonic } from '../../base/clock.js'
import type { Entry } from '../outbox/queue.js'
import type { Receipts } from '../outbox/receipts.js'
import type { Parcel, Party, Side } from '../sides.js'
import type { Offer } from './offers.js'
import type { Packer } from './packing.js'
import { lacks } from './recipients.js'
import type { Roster } from './roster.js'
import type { Siblings } from './siblings.js'

export interface DispatchOptions<Content> {
  side: Side<Content>
  roster: Roster
  siblings: Siblings
  packer: Packer<Content>
  clock: Clock
  entryOf(key: string): Entry | undefined
}

// In milliseconds. A younger message is still sealed with its own time.
const OLD = 5000

/** Gets a parcel to the parties of one side, each by the way that suits it. */
export class Dispatch<Content> {
  constructor(private readonly options: DispatchOptions<Content>) {}

  /** The parties that may want an offer's message, and have not been sent it. */
  othersFor(offer: Offer<Content>, receipts: Receipts): Party[] {
    const { roster } = this.options
    const others: Party[] = []
    for (const party of roster.parties.values()) {
      if (offer.sentTo.has(party.name) || offer.askers.includes(party.name)) continue
      // A bridge that reaches no recipient still relays, to its onlookers.
      const role = roster.roleFor(party, offer.topic) ?? (party.role === 'bridge' ? 'onlooker' : undefined)
      if (role !== undefined && lacks(receipts, party.name, role)) others.push(party)
    }
    return others
  }

  /** A bridge gets our own messages only as handovers. As ordinary ones, they would look delivered to it. */
  send(offer: Offer<Content>, parcel: Parcel<Content>, to: readonly Party[]): void {
    const { side, clock, entryOf } = this.options
    const entry = entryOf(offer.key)
    offer.parcel = parcel
    if (entry !== undefined) entry.story.sentAt ??= clock.now()
    const [bridges, others]: [string[], Party[]] = [[], []]
    for (const party of to) {
      offer.sentTo.set(party.name, parcel.expiry)
      if (party.role === 'bridge') bridges.push(party.name)
      else others.push(party)
    }
    if (bridges.length > 0) this.#handOver(offer, parcel, entry, bridges)
    if (others.length > 0) side.offer(parcel, others)
  }

  #handOver(offer: Offer<Content>, parcel: Parcel<Content>, entry: Entry | undefined, to: string[]): void {
    const { siblings, packer, clock } = this.options
    const age = entry === undefined ? offer.age : Math.ceil((monotonic(clock) - entry.since) / 1000)
    const { ephemeral } = parcel
    siblings.send({ kind: 'handover', bytes: packer.toBytes(parcel), ephemeral, hops: offer.hops, age }, to)
  }

  /** Sends a delivered message to those who have not had their turn, and lets it go to whoever comes later. */
  spread(offer: Offer<Content>, parcel: Parcel<Content>, receipts: Receipts): void {
    const { side, roster } = this.options
    const others = this.othersFor(offer, receipts)
    if (others.length > 0) this.send(offer, parcel, others)
    // They have it as a handover, or as an envelope that was sealed earlier.
    const except = roster.bridges.map(({ name }) => name)
    for (const { by } of receipts.list()) if (offer.sentTo.get(by) !== parcel.expiry) except.push(by)
    side.release(parcel, except)
  }

  /**
   * Bridges that seal an old message a moment apart may give it different times, and so make two envelopes of it. While
   * a sibling is first in line, all such messages go by way of that one, unless that has failed.
   */
  leavesToSibling({ since, story, topic }: Entry, name: string): boolean {
    const { siblings, roster, clock } = this.options
    const { first } = siblings
    if (first === undefined || first.name === name || story.reason !== undefined) return false
    return monotonic(clock) - since > OLD && roster.roleFor(first, topic) === 'relay'
  }
}
