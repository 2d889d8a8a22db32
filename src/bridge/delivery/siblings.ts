import { toKey } from '../../base/bytes.js'
import { Alarm, type Clock } from '../../base/clock.js'
import type { Logger } from '../../base/log.js'
import { groupBySize, joinList } from '../../base/rlp.js'
import { sha256 } from '../../crypto/sha256.js'
import { fullBloom } from '../../envelope/bloom.js'
import { markOf } from '../mapping.js'
import type { Party, Side } from '../sides.js'
import { encodeNote, ID_SIZE, MAX_HOPS, MAX_LANDMARKS, MAX_REACHES, type Note, type State } from './notes.js'
import type { Reach } from './recipients.js'
import { isEmptyBloom, NO_TOPICS, type Roster } from './roster.js'

export interface SiblingsOptions {
  /** This bridge's name in paths. */
  id: string
  pubsubTopic: string
  /** As in a state. */
  routes: string
  clock: Clock
  log: Logger
  side: Pick<Side<unknown>, 'sendNotes'>
  roster: Roster
  /** Whether an equal mark makes a sibling, as on the legacy side: it would never send our envelopes on. */
  goesByMark: boolean
  /** Whether our relays are to be left out for now. */
  hidesRelays(): boolean
  /** As in a state. */
  relaySince(): number
  otherSide: {
    roster: Roster
    ownIds(): string[]
    /** Whether the operator lets messages cross to it. */
    isFed: boolean
  }
}

interface Contact {
  party: Party
  /** Undefined until its first state. */
  id: string | undefined
  isSibling: boolean
  /** If not, what it delivers is not what we would, and the two do nothing for each other. */
  hasOurRoutes: boolean
  relaySince: number
  lastTold: string
  unsent: Buffer[]
}

// A packet costs far more than a note.
const NOTE_DELAY = 25
const STATE_DELAY = 20
const RETELL_DELAY = 1000
// For the time that it carries.
const REPEAT_STATE = 60_000
const PACKET_SIZE = 64 * 1024

function hasRecipient({ relays, endPoints }: Reach): boolean {
  return !isEmptyBloom(relays) || !isEmptyBloom(endPoints)
}

/**
 * Talks to the other bridges on one side, and tells each whom this one reaches. Every reach carries its path, and is
 * never told to a bridge on that path, so that a ring of bridges cannot count each other.
 */
export class Siblings {
  /** The sibling that has had a legacy relay longest, unless this bridge has. */
  first: Party | undefined
  readonly #contacts = new Map<string, Contact>()
  readonly #mark: number
  readonly #telling: Alarm
  readonly #repeating: Alarm
  readonly #flushing: Alarm

  constructor(private readonly options: SiblingsOptions) {
    this.#mark = markOf(options.pubsubTopic)
    this.#telling = new Alarm(options.clock, () => this.#tellStates(false))
    this.#flushing = new Alarm(options.clock, () => {
      for (const contact of this.#contacts.values()) this.#flush(contact)
    })
    this.#repeating = new Alarm(options.clock, () => this.#tellStates(true))
  }

  stop(): void {
    this.#telling.clear()
    this.#repeating.clear()
    this.#flushing.clear()
    this.#contacts.clear()
  }

  /** Whether it joins the same two networks. Any other bridge leads to a further network. */
  isSibling(name: string): boolean {
    return this.#contacts.get(name)?.isSibling ?? false
  }

  hasOurRoutes(name: string): boolean {
    return this.#contacts.get(name)?.hasOurRoutes ?? true
  }

  /** Whether messages that cross from this side have anybody to go to, other than through that bridge. */
  leadsAnywhere({ name }: Party): boolean {
    return this.#reachAcross(this.#contacts.get(name)?.id) !== undefined
  }

  /** To be called when either side's roster has changed. */
  onChange(): void {
    const { parties, bridges } = this.options.roster
    for (const name of this.#contacts.keys()) if (!parties.has(name)) this.#contacts.delete(name)
    for (const party of bridges) {
      const known = this.#contacts.get(party.name) ?? {
        id: undefined,
        isSibling: false,
        hasOurRoutes: true,
        relaySince: 0,
        lastTold: '',
        unsent: [],
      }
      this.#contacts.set(party.name, Object.assign(known, { party }))
    }
    if (bridges.length > 0) this.#telling.set(STATE_DELAY)
    const own = { party: undefined, id: this.options.id, isSibling: true, relaySince: this.options.relaySince() }
    this.first = [own, ...this.#contacts.values()]
      .filter(({ isSibling, relaySince }) => isSibling && relaySince > 0)
      .sort((a, b) => a.relaySince - b.relaySince || ((a.id ?? '') < (b.id ?? '') ? -1 : 1))
      .at(0)?.party
  }

  /** Returns whether it is that bridge's first. */
  onState(state: State, from: Party): boolean {
    const { id, roster, goesByMark, routes, log } = this.options
    const contact = this.#contacts.get(from.name)
    if (contact === undefined) return false
    const isFirst = contact.id === undefined
    contact.id = state.id
    contact.hasOurRoutes = state.routes === routes
    if (isFirst && !contact.hasOurRoutes)
      log.warn('another bridge has other routes or shard keys, so messages may cross by both; give all the same', {
        peer: from.name,
      })
    contact.relaySince = state.relaySince
    const ours = new Set(contact.isSibling ? [] : this.#landmarks())
    // It stays one when the peer that the two had in common goes away.
    contact.isSibling ||= (goesByMark && state.mark === this.#mark) || state.landmarks.some((each) => ours.has(each))
    roster.setReaches(
      from,
      state.reaches.filter(({ path }) => contact.hasOurRoutes && !path.includes(id)),
    )
    return isFirst
  }

  /** Notes that come close together share a packet. If that bridge is too far behind they are dropped, and time out. */
  send(note: Note, names: Iterable<string>): void {
    let encoded: Buffer | undefined
    for (const name of names) {
      const contact = this.#contacts.get(name)
      if (contact === undefined || !(contact.hasOurRoutes || note.kind === 'state')) continue
      encoded ??= encodeNote(note)
      contact.unsent.push(encoded)
      this.#flushing.set(NOTE_DELAY)
    }
  }

  #flush(contact: Contact): void {
    for (const notes of groupBySize(contact.unsent.splice(0), ({ length }) => length, PACKET_SIZE)) {
      if (this.options.side.sendNotes(joinList(notes), contact.party) || this.#contacts.size === 0) continue
      // Our state may have been among them.
      contact.lastTold = ''
      this.#telling.set(RETELL_DELAY)
    }
  }

  #tellStates(evenIfSame: boolean): void {
    if (this.#contacts.size === 0) return
    const { id, clock } = this.options
    this.#repeating.set(REPEAT_STATE)
    const landmarks = this.#landmarks()
    for (const [name, contact] of this.#contacts) {
      const state: State = {
        kind: 'state',
        id,
        time: 0,
        mark: this.#mark,
        landmarks,
        reaches: this.#reachesFor(contact),
        relaySince: this.options.relaySince(),
        routes: this.options.routes,
      }
      const told = toKey(encodeNote(state))
      if (evenIfSame || told !== contact.lastTold) this.send({ ...state, time: Math.floor(clock.now()) }, [name])
      contact.lastTold = told
    }
  }

  #landmarks(): string[] {
    const { otherSide, pubsubTopic } = this.options
    const carriers = [...otherSide.roster.parties.values()].filter(({ role }) => role === 'relay' || role === 'bridge')
    return [...new Set([...otherSide.ownIds(), ...carriers.map(({ name }) => name)])]
      .slice(0, MAX_LANDMARKS)
      .map((name) => sha256(`${pubsubTopic} ${name}`).toString('latin1', 0, ID_SIZE))
  }

  #reachesFor(contact: Contact): Reach[] {
    const { id, roster, hidesRelays } = this.options
    if (!contact.hasOurRoutes) return []
    const own = roster.ownReach([id])
    const reaches = [hidesRelays() ? { ...own, relays: NO_TOPICS, awaitsRelay: true } : own]
    if (contact.id === undefined) return reaches
    const across = contact.isSibling ? undefined : this.#reachAcross(contact.id)
    if (across !== undefined) reaches.push(across)
    const heard = roster.bridges
      .filter(({ name }) => name !== contact.party.name)
      .flatMap((bridge) => this.#passOn(roster.reachesOf(bridge), contact.id))
      .filter((reach) => reach.awaitsRelay || hasRecipient(reach))
      .sort((a, b) => b.path.length - a.path.length)
    // Of several paths to the same thing, the shortest is set last.
    const nameOf = ({ path, relays, endPoints, awaitsRelay, shards }: Reach): string =>
      `${path.at(-1)}${toKey(relays)}${toKey(endPoints)}${awaitsRelay}${shards}`
    return [...reaches, ...new Map(heard.map((reach) => [nameOf(reach), reach])).values()].slice(0, MAX_REACHES)
  }

  #passOn(reaches: readonly Reach[], to: string | undefined): Reach[] {
    return reaches
      .filter(({ path }) => path.length < MAX_HOPS && !path.some((id) => id === to))
      .map((reach) => ({ ...reach, path: [this.options.id, ...reach.path] }))
  }

  /** To a bridge that is no sibling, our other side is an end point. */
  #reachAcross(to: string | undefined): Reach | undefined {
    const { roster, isFed } = this.options.otherSide
    if (!isFed) return undefined
    const heard = roster.bridges.flatMap((bridge) => this.#passOn(roster.reachesOf(bridge), to))
    const found = [roster.ownReach([this.options.id]), ...heard].find(hasRecipient)
    return found && { path: found.path, relays: NO_TOPICS, endPoints: fullBloom(), awaitsRelay: false }
  }
}
