// What was missed, from a store node or a mailserver.
import { type Clock, unixSeconds } from '../../base/clock.js'
import type { Logger } from '../../base/log.js'
import type { Envelope } from '../../envelope/envelope.js'
import type { Arrivals, CrossingRules } from '../arrivals.js'
import type { Way } from '../delivery/way.js'
import { markOf } from '../mapping.js'
import type { Entry } from '../outbox/queue.js'
import { DIRECTIONS, type Direction } from '../outbox/records.js'
import type { OutboxLimits, Outcomes } from '../outcomes.js'
import type { HistoryServers } from '../sides.js'
import { Asking } from './asking.js'
import { foundOnLegacy, foundOnV2 } from './found.js'
import { Gap, type GapProgress } from './gap.js'
import { Hearing } from './hearing.js'
import { Pace } from './pace.js'
import { Servers } from './servers.js'
import { StoreReceipts } from './store-receipts.js'
import { Survey } from './survey.js'

/** In seconds. */
export interface CatchUpSettings {
  maxCatchUpAge: number
  firstCatchUp: number
  pingInterval: number
}

export interface CatchUpOptions {
  settings: CatchUpSettings & CrossingRules & OutboxLimits
  servers: HistoryServers
  ways: { v1_to_v2: Way<Uint8Array>; v2_to_v1: Way<Envelope> }
  arrivals: Arrivals
  outcomes: Outcomes
  clock: Clock
  log: Logger
}

/** The side that one direction leads to. */
interface Destination {
  servers: Servers<unknown>
  hearing: Hearing
  survey: Survey
  asking: Asking
}

const OPPOSITE = { v1_to_v2: 'v2_to_v1', v2_to_v1: 'v1_to_v2' } as const
const LEAST_MARGIN = 120
// A dead peer is dropped within seven.
const MARGIN_IN_PINGS = 12

export class CatchUp {
  readonly receipts: StoreReceipts
  readonly #destinations: Record<Direction, Destination>
  readonly #gaps = new Map<Direction, Gap>()
  readonly #times: { margin: number; slack: number; maxAge: number }

  constructor(private readonly options: CatchUpOptions) {
    const { settings, servers, ways, outcomes, clock, log } = options
    const margin = Math.ceil(Math.max(LEAST_MARGIN, MARGIN_IN_PINGS * settings.pingInterval))
    const mark = markOf(settings.pubsubTopic)
    this.#times = { margin, slack: margin + settings.bridgeTtl, maxAge: settings.maxCatchUpAge }
    this.receipts = new StoreReceipts({ nodes: servers.v2, way: ways.v1_to_v2, clock, log })
    this.#destinations = {
      v1_to_v2: this.#destination('v1_to_v2', new Servers({ list: servers.v2, describe: foundOnV2, clock, log })),
      v2_to_v1: this.#destination(
        'v2_to_v1',
        new Servers({
          list: servers.legacy,
          describe: (envelope: Envelope) => foundOnLegacy(envelope, mark),
          clock,
          log,
        }),
      ),
    }
    for (const direction of DIRECTIONS) {
      const [{ servers: source, hearing }, { survey }] = [
        this.#destinations[OPPOSITE[direction]],
        this.#destinations[direction],
      ]
      if (source.isEmpty || !settings.allows(direction)) continue
      const pace = new Pace(ways[direction], outcomes.outbox, settings.maxOutboxSize)
      this.#gaps.set(
        direction,
        new Gap({ ...options, ...this.#times, direction, servers: source, hearing, survey, pace }),
      )
    }
  }

  /** The Unix time from which history may be read again. What has crossed since must be remembered. */
  get horizon(): number {
    return Math.min(unixSeconds(this.options.clock), ...[...this.#gaps.values()].map(({ position }) => position))
  }

  /** For each direction whose source has a server. */
  get progress(): Partial<Record<Direction, GapProgress>> {
    return Object.fromEntries([...this.#gaps].map(([direction, gap]) => [direction, gap.progress]))
  }

  async load(): Promise<void> {
    const { settings, outcomes } = this.options
    for (const direction of DIRECTIONS) {
      const gap = this.#gaps.get(direction)
      if (gap !== undefined) await gap.load(Math.min(settings.firstCatchUp, settings.maxCatchUpAge))
      // What crosses from here on is soon forgotten, so an old position must not be used later.
      else if ((await outcomes.journal.position(direction)) !== undefined)
        outcomes.journal.setPosition(direction, undefined)
    }
  }

  stop(): void {
    this.receipts.stop()
    for (const gap of this.#gaps.values()) gap.stop()
    for (const { servers, survey } of Object.values(this.#destinations)) {
      survey.forget()
      servers.stop()
    }
  }

  holds(entry: Entry): boolean {
    const { servers, asking } = this.#destinations[entry.direction]
    return !servers.isEmpty && asking.holds(entry)
  }

  /** To be called when who is on either side has changed. */
  onRosters(): void {
    for (const direction of DIRECTIONS) {
      const { servers, hearing, survey, asking } = this.#destinations[direction]
      if (servers.isEmpty || !hearing.update()) continue
      survey.forget()
      asking.onHearing()
      this.#gaps.get(OPPOSITE[direction])?.onHearing()
    }
  }

  /** Once a second. */
  tick(): void {
    for (const gap of this.#gaps.values()) gap.tick()
    for (const { survey, asking } of Object.values(this.#destinations)) {
      survey.forgetIfUnused()
      asking.tick()
    }
  }

  #destination(direction: Direction, servers: Servers<unknown>): Destination {
    const { settings, ways, outcomes, clock, log } = this.options
    const { roster, delivery } = ways[direction]
    const hearing = new Hearing(roster, clock, this.#times.margin)
    const onNews = (): void => asking.onSurveyNews()
    const survey = new Survey({ servers, hearing, maxKeys: settings.maxCrossedRecords, clock, log, onNews })
    const asking = new Asking({ ...this.#times, survey, hearing, delivery, outbox: outcomes.outbox, clock })
    return { servers, hearing, survey, asking }
  }
}
