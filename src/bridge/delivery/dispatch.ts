import { type Clock, monotonic } from '../../base/clock.js'
import type { Entry } from '../outbox/queue.js'
import type { Receipts } from '../outbox/receipts.js'
import type { Parcel, Party, Side } from '../sides.js'
import type { Offer, Packer } from './offers.js'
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
    return [...roster.parties.values()].filter((party) => {
      if (offer.sentTo.has(party.name) || offer.askers.has(party.name)) return false
      // A bridge that reaches no recipient still relays, to its onlookers.
      const role = roster.roleFor(party, offer.topic) ?? (party.role === 'bridge' ? 'onlooker' : undefined)
      return role !== undefined && lacks(receipts, party.name, role)
    })
  }

  /** A bridge gets our own messages only as handovers. As ordinary ones, they would look delivered to it. */
  send(offer: Offer<Content>, parcel: Parcel<Content>, to: readonly Party[]): void {
    const { side, siblings, packer, clock, entryOf } = this.options
    const entry = entryOf(offer.key)
    offer.parcel = parcel
    for (const { name } of to) offer.sentTo.set(name, parcel.expiry)
    if (entry !== undefined) entry.story.sentAt ??= clock.now()
    const bridges = to.filter(({ role }) => role === 'bridge').map(({ name }) => name)
    const others = to.filter(({ role }) => role !== 'bridge')
    if (bridges.length > 0) {
      const age = entry === undefined ? offer.age : Math.ceil((monotonic(clock) - entry.since) / 1000)
      const { ephemeral } = parcel
      siblings.send({ kind: 'handover', bytes: packer.toBytes(parcel), ephemeral, hops: offer.hops, age }, bridges)
    }
    if (others.length > 0) side.offer(parcel, others)
  }

  /** Sends a delivered message to those who have not had their turn, and lets it go to whoever comes later. */
  spread(offer: Offer<Content>, parcel: Parcel<Content>, receipts: Receipts): void {
    const { side, roster } = this.options
    this.send(offer, parcel, this.othersFor(offer, receipts))
    // They have it as a handover, or as an envelope that was sealed earlier.
    const earlier = receipts.list().filter(({ by }) => offer.sentTo.get(by) !== parcel.expiry)
    side.release(parcel, [...roster.bridges.map(({ name }) => name), ...earlier.map(({ by }) => by)])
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
