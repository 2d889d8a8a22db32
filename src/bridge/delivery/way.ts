import type { Clock } from '../../base/clock.js'
import type { Entry } from '../outbox/queue.js'
import type { Evidence } from '../outbox/receipts.js'
import type { Direction } from '../outbox/records.js'
import type { Outcomes } from '../outcomes.js'
import type { Answer, Parcel, Party, Side, SideEvents } from '../sides.js'
import { BacklogWait } from './backlog-wait.js'
import { Delivery } from './delivery.js'
import { Handovers } from './handovers.js'
import { decodeNotes } from './notes.js'
import type { Packer } from './packing.js'
import type { PeerClocks } from './peer-clocks.js'
import type { Roster } from './roster.js'
import { Siblings, type SiblingsOptions } from './siblings.js'

export interface WayOptions<Content>
  extends Pick<SiblingsOptions, 'id' | 'pubsubTopic' | 'routes' | 'otherSide' | 'log'> {
  direction: Direction
  side: Side<Content>
  roster: Roster
  packer: Packer<Content>
  outcomes: Outcomes
  clocks: PeerClocks
  clock: Clock
  rate: number
  holds(entry: Entry): boolean
  takeAcross(parcel: Parcel<Content>, from: Party): Promise<boolean>
  expectAgain(key: string, ephemeral: boolean): void
  /** Who is on this side has changed. */
  onChange(): void
  onError(error: unknown): void
}

/** Why messages cannot be delivered on one side. */
export type Obstacle = { kind: 'no-recipient' | 'no-relay' } | { kind: 'refused'; reason: string; blamesClock: boolean }

// One message may be refused for its own sake.
const MANY_REFUSALS = 3

/** All the parts of one direction, joined to the side that it leads to. */
export class Way<Content> implements SideEvents {
  readonly roster: Roster
  readonly delivery: Delivery<Content>
  readonly siblings: Siblings
  readonly backlogWait: BacklogWait
  readonly #handovers: Handovers<Content>
  /** Only the legacy side has a backlog, a mark, and envelopes that a wrong clock spoils. */
  readonly #isLegacy: boolean
  #hadRelay = false
  #relaySince = 0
  #stopped = false

  constructor(private readonly options: WayOptions<Content>) {
    this.roster = options.roster
    this.#isLegacy = options.direction === 'v2_to_v1'
    this.backlogWait = new BacklogWait(options.clock, () => {
      if (this.#hadRelay) this.#relaySince = Math.floor(options.clock.now())
      this.delivery.lines.wake()
      options.onChange()
    })
    const siblings = new Siblings({
      ...options,
      goesByMark: this.#isLegacy,
      hidesRelays: () => this.backlogWait.isOn,
      relaySince: () => this.#relaySince,
    })
    this.siblings = siblings
    this.delivery = new Delivery({
      ...options,
      siblings,
      isOpen: ({ role, maxRate }) => maxRate !== 0 && (role !== 'relay' || !this.backlogWait.isOn),
      doubts: (evidence) => this.#doubts(evidence),
    })
    this.#handovers = new Handovers({ ...options, siblings, delivery: this.delivery })
  }

  get obstacle(): Obstacle | undefined {
    const { roster, outcomes, direction } = this.options
    const [relays, endPoints] = [roster.withRole('relay'), roster.withRole('end-point')]
    if (relays.length === 0 && endPoints.length === 0) return { kind: 'no-recipient' }
    if (relays.length === 0 && roster.awaitsRelay) return { kind: 'no-relay' }
    const refusals = (relays.length > 0 ? relays : endPoints).map(({ name }) => this.delivery.lines.get(name)?.refusals)
    const [first] = refusals
    const allRefuse = refusals.every(
      (each) => each !== undefined && (each.blamesClock || each.messages >= MANY_REFUSALS),
    )
    return first && allRefuse && outcomes.outbox.queues(direction).size > 0 ? { kind: 'refused', ...first } : undefined
  }

  /** As a trace tells it. */
  reasonToWait(entry: Entry): string {
    const { roster, delivery } = this
    if (entry.story.receipts.hasDoubts) return 'clock'
    const relays = [...roster.parties.values()].filter((party) => roster.roleFor(party, entry.topic) === 'relay')
    const allRestart = relays.length > 0 && relays.every(({ maxRate }) => maxRate !== undefined)
    const isUnderWay = delivery.offers.byKey.has(entry.key)
    return allRestart && !isUnderWay ? 'relay-restarted' : delivery.standingOf(entry).reason
  }

  stop(): void {
    this.#stopped = true
    this.delivery.lines.stop()
    this.siblings.stop()
    this.backlogWait.stop()
  }

  onParties(): void {
    const { roster, outcomes, direction, onChange } = this.options
    if (this.#stopped || !roster.refresh()) return
    const hasRelay = [...roster.parties.values()].some(({ role }) => role === 'relay')
    const mayBeStale = outcomes.outbox.queues(direction).size > 0 || roster.bridges.length > 0
    if (!hasRelay) this.#relaySince = 0
    else if (this.#isLegacy && !this.#hadRelay) {
      if (mayBeStale) this.backlogWait.begin()
      else this.#relaySince = Math.floor(this.options.clock.now())
    }
    this.#hadRelay = hasRelay
    onChange()
    this.delivery.onRoster()
  }

  onAnswer(key: string, name: string, answer: Answer): void {
    if (answer.kind === 'receipt' && answer.evidence === 'confirmation') this.options.clocks.onConfirmation()
    this.delivery.onAnswer(key, name, answer)
  }

  onNotes(packet: Buffer, from: Party): void {
    if (this.#stopped) return
    for (const note of decodeNotes(packet)) {
      if (note.kind !== 'state' && !this.siblings.hasOurRoutes(from.name)) continue
      if (note.kind === 'handover') this.#handovers.take(note, from)
      else if (note.kind === 'report') this.delivery.onReport(note, from)
      else {
        // A later state may have queued behind handovers.
        this.options.clocks.onReading(from, note.time, this.siblings.onState(note, from))
        this.#handovers.onState(from)
        this.options.onChange()
        this.delivery.onRoster()
      }
    }
  }

  /** Go nodes confirm an envelope that expired up to 20 s ago, and drop it. They do refuse one from the future. */
  #doubts(evidence: Evidence): boolean {
    const { skew } = this.options.clocks
    if (!this.#isLegacy || skew === undefined) return false
    return evidence === 'ping' || (evidence === 'confirmation' && skew.seconds > 0)
  }
}
