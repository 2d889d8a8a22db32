import { randomBytes } from 'node:crypto'
import { toKey } from '../base/bytes.js'
import { type Cancel, type Clock, every, monotonic, sleep, unixSeconds } from '../base/clock.js'
import { causeOf } from '../base/errors.js'
import type { Logger } from '../base/log.js'
import type { Envelope } from '../envelope/envelope.js'
import type { Sealer } from '../envelope/sealer.js'
import { decodeWakuMessage } from '../waku2/message.js'
import { type Arrival, Arrivals, type CrossingRules } from './arrivals.js'
import { CatchUp, type CatchUpSettings } from './catch-up/index.js'
import { ID_SIZE } from './delivery/notes.js'
import { PeerClocks } from './delivery/peer-clocks.js'
import { Roster } from './delivery/roster.js'
import { ToLegacy } from './delivery/to-legacy.js'
import { ToV2 } from './delivery/to-v2.js'
import { Way } from './delivery/way.js'
import type { Journal } from './outbox/journal.js'
import type { Entry } from './outbox/queue.js'
import type { Direction } from './outbox/records.js'
import { type OutboxLimits, Outcomes } from './outcomes.js'
import type { Routes } from './routes.js'
import type { HistoryServers, LegacySide, Parcel, V2Side } from './sides.js'
import { type MessageTrace, tell } from './trace.js'

export interface BridgeSettings extends OutboxLimits, CrossingRules, CatchUpSettings {
  sealPow: number
  /** Messages a second; 0 for no limit. */
  publishRate: number
  /** In seconds. */
  maxOutboxAge: number
  maxSealTries: number
}

export interface BridgeParts {
  legacy: LegacySide
  v2: V2Side
  servers: HistoryServers
  journal: Journal
  sealer: Pick<Sealer, 'seal'>
  clock: Clock
  log: Logger
}

/** The crossing. Messages come in through `arrivals`, wait in the outbox, and go out by one of the two `ways`. */
export class Bridge {
  readonly outcomes: Outcomes
  readonly arrivals: Arrivals
  readonly ways: { v1_to_v2: Way<Uint8Array>; v2_to_v1: Way<Envelope> }
  readonly catchUp: CatchUp
  readonly clocks: PeerClocks
  readonly routes: Routes
  readonly #timers: Cancel[] = []

  constructor(
    private readonly settings: BridgeSettings,
    private readonly parts: BridgeParts,
  ) {
    const { legacy, v2, clock, log, sealer } = parts
    const { routes, maxSealTries, allows } = settings
    const { pubsubTopic } = routes
    const outcomes = new Outcomes(parts.journal, settings, clock, log)
    this.outcomes = outcomes
    this.routes = routes
    // If nobody has set our clock, it was a false alarm. But a peer that relayed envelopes from our future was ahead itself.
    this.clocks = new PeerClocks(clock, ({ seconds, witnesses }, wasSet) =>
      this.ways.v2_to_v1.delivery.resolveDoubts(({ by }) => !wasSet && !(seconds > 0 && witnesses.has(by))),
    )
    const rules = { ttl: settings.bridgeTtl, pow: settings.sealPow, mark: routes.mark }
    const toLegacy = new ToLegacy({ side: legacy, outcomes, sealer, rules, maxSealTries, clock })
    const [onLegacy, onV2] = [new Roster(legacy), new Roster(v2, routes)]
    const common = {
      id: toKey(randomBytes(ID_SIZE)),
      pubsubTopic,
      log,
      outcomes,
      clocks: this.clocks,
      expectAgain: (key: string, ephemeral: boolean): void => this.#expectAgain(key, ephemeral),
      clock,
      holds: (entry: Entry): boolean => this.catchUp.holds(entry),
      onChange: (): void => {
        this.catchUp.onRosters()
        for (const { siblings } of Object.values(this.ways)) siblings.onChange()
      },
      onError: (error: unknown): void => {
        if (this.#timers.length > 0)
          log.error('cannot send a message across; it is tried again', { cause: causeOf(error) })
      },
    }
    this.ways = {
      v1_to_v2: new Way({
        ...common,
        direction: 'v1_to_v2',
        side: v2,
        roster: onV2,
        packer: new ToV2(v2, outcomes, routes),
        routes: toKey(routes.digest),
        rate: settings.publishRate,
        otherSide: { roster: onLegacy, ownIds: () => legacy.ownIds(), isFed: allows('v2_to_v1') },
        takeAcross: (parcel, from) =>
          this.#takeAcross(
            'v2_to_v1',
            parcel,
            this.arrivals.fromV2(decodeWakuMessage(parcel.content), parcel.content, { name: from.name }, pubsubTopic),
          ),
      }),
      v2_to_v1: new Way({
        ...common,
        direction: 'v2_to_v1',
        side: legacy,
        roster: onLegacy,
        packer: toLegacy,
        routes: '',
        rate: 0,
        otherSide: { roster: onV2, ownIds: () => v2.ownIds(), isFed: allows('v1_to_v2') },
        takeAcross: (parcel, from) =>
          this.#takeAcross('v1_to_v2', parcel, this.arrivals.fromLegacy(parcel.content, { name: from.name })),
      }),
    }
    this.arrivals = new Arrivals({ rules: settings, outcomes, ways: this.ways, toLegacy, v2, clock })
    this.catchUp = new CatchUp({ ...parts, settings, ways: this.ways, arrivals: this.arrivals, outcomes })
  }

  /** In seconds, of the oldest message in the outbox. */
  get longestWait(): number {
    const [oldest] = this.outcomes.outbox.entries()
    return oldest === undefined ? 0 : Math.round(monotonic(this.parts.clock) - oldest.since) / 1000
  }

  /** Reads the journal. Nothing may come in before this is done. */
  async start(): Promise<void> {
    const { clock } = this.parts
    await this.catchUp.load()
    await this.arrivals.load()
    this.#dropTooOld()
    this.#timers.push(
      every(clock, 1000, () => this.#tick()),
      every(clock, 30_000, () => this.outcomes.crossed.sweep(this.catchUp.horizon)),
    )
    for (const way of Object.values(this.ways)) way.onParties()
  }

  /** Waits, for at most `ms`, until nothing is under way. */
  async finish(ms: number): Promise<void> {
    const isBusy = (): boolean => Object.values(this.ways).some(({ delivery }) => delivery.offers.byKey.size > 0)
    for (let waited = 0; waited < ms && isBusy(); waited += 20) await sleep(this.parts.clock, 20)
  }

  /** What has not crossed stays in the journal. */
  stop(): void {
    for (const cancel of this.#timers.splice(0)) cancel()
    this.catchUp.stop()
    for (const way of Object.values(this.ways)) way.stop()
  }

  /** `hash` is an envelope's or a v2 message's. */
  trace(hash: Uint8Array): MessageTrace | undefined {
    const key = toKey(hash)
    for (const entry of this.outcomes.outbox.entries()) {
      if (!entry.story.has(key)) continue
      return tell(entry.story, 'waiting', this.ways[entry.direction].reasonToWait(entry))
    }
    return this.outcomes.traces.find(key)
  }

  async #takeAcross(direction: Direction, { key, topic }: Parcel<unknown>, arrival: Arrival): Promise<boolean> {
    const waiting = this.outcomes.outbox.get(key)
    // One that waits for the side that it was handed over on shows that the other bridge is a sibling after all.
    const isOurs = waiting === undefined ? arrival === 'duplicate' : waiting.direction === direction
    if (!isOurs || !this.settings.allows(direction, topic)) return false
    return this.outcomes.journal.flushed().then(
      () => true,
      () => false,
    )
  }

  #expectAgain(key: string, ephemeral: boolean): void {
    const until = unixSeconds(this.parts.clock) + Math.ceil(this.settings.maxOutboxAge)
    const waiting = this.outcomes.outbox.get(key)
    if (waiting !== undefined) waiting.expectedUntil = until
    else if (this.outcomes.hasCrossed(key)) this.outcomes.remember(key, until, !ephemeral)
  }

  #tick(): void {
    this.#dropTooOld()
    this.clocks.judge()
    this.catchUp.tick()
    for (const { delivery } of Object.values(this.ways)) delivery.giveUpOnSilentParties()
  }

  #dropTooOld(): void {
    const oldest = monotonic(this.parts.clock) - this.settings.maxOutboxAge * 1000
    for (const entry of this.outcomes.outbox.entries()) {
      if (entry.since >= oldest) return
      if (!(this.settings.sparesEarlier?.byAge && this.outcomes.outbox.isFromEarlierRun(entry)))
        this.outcomes.drop('too-old', entry)
    }
  }
}
