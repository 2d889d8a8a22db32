// What was missed, from a store node or a mailserver.
import { type Clock, unixSeconds } from '../../base/clock.js'
import type { Logger } from '../../base/log.js'
import type { Envelope } from '../../envelope/envelope.js'
import type { Topic } from '../../envelope/topic.js'
import type { Arrivals, CrossingRules } from '../arrivals.js'
import type { Way } from '../delivery/way.js'
import type { Entry } from '../outbox/queue.js'
import { DIRECTIONS, type Direction } from '../outbox/records.js'
import type { OutboxLimits, Outcomes } from '../outcomes.js'
import type { HistoryServers } from '../sides.js'
import { Asking } from './asking.js'
import { foundOnLegacy, foundOnV2 } from './found.js'
import { Gap, type GapProgress, sumOf } from './gap.js'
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

/** What is heard, and may be missed, as one: the legacy side, or a shard. */
interface Area {
  /** The way that leads out of it. */
  direction: Direction
  servers: Servers<unknown>
  hearing: Hearing
  survey: Survey
  asking: Asking
  gap: Gap | undefined
}

const LEGACY = 'legacy'
const LEAST_MARGIN = 120
// A dead peer is dropped within seven.
const MARGIN_IN_PINGS = 12

export class CatchUp {
  readonly receipts: StoreReceipts
  readonly #legacy: Area
  /** By pubsub topic. */
  readonly #shards: Map<string, Area>
  /** By the name of its position in the journal. */
  readonly #areas: Map<string, Area>
  readonly #times: { margin: number; slack: number; maxAge: number }

  constructor(private readonly options: CatchUpOptions) {
    const { settings, servers, ways, outcomes, clock, log } = options
    const { routes } = settings
    const margin = Math.ceil(Math.max(LEAST_MARGIN, MARGIN_IN_PINGS * settings.pingInterval))
    this.#times = { margin, slack: margin + settings.bridgeTtl, maxAge: settings.maxCatchUpAge }
    this.receipts = new StoreReceipts({ nodes: servers.v2, way: ways.v1_to_v2, clock, log })
    const describe = (envelope: Envelope): ReturnType<typeof foundOnLegacy> => foundOnLegacy(envelope, routes.mark)
    this.#legacy = this.#area(new Servers({ list: servers.legacy, describe, clock, log }))
    this.#shards = new Map(
      routes.network.pubsubTopics.map((pubsubTopic) => [pubsubTopic, this.#shardArea(pubsubTopic)]),
    )
    this.#areas = new Map([
      [LEGACY, this.#legacy],
      ...[...this.#shards].map(([name, area]): [string, Area] => [`v2 ${name}`, area]),
    ])
    const paces = {
      v1_to_v2: new Pace(ways.v1_to_v2, outcomes.outbox, settings.maxOutboxSize),
      v2_to_v1: new Pace(ways.v2_to_v1, outcomes.outbox, settings.maxOutboxSize),
    }
    for (const [source, area] of this.#areas) {
      const { direction, servers: own, hearing } = area
      if (own.isEmpty || !settings.allows(direction)) continue
      const surveyFor = (topic: Topic): Survey => this.#destination(direction, topic).survey
      area.gap = new Gap({
        ...options,
        ...this.#times,
        source,
        direction,
        servers: own,
        hearing,
        surveyFor,
        pace: paces[direction],
      })
    }
  }

  /** The Unix time from which history may be read again. What has crossed since must be remembered. */
  get horizon(): number {
    return Math.min(
      unixSeconds(this.options.clock),
      ...[...this.#areas.values()].flatMap(({ gap }) => gap?.position ?? []),
    )
  }

  /** For each direction whose source has a server. */
  get progress(): Partial<Record<Direction, GapProgress>> {
    const entries = DIRECTIONS.flatMap((direction) => {
      const gaps = [...this.#areas.values()].flatMap(
        (area) => (area.direction === direction && area.gap?.progress) || [],
      )
      return gaps.length === 0 ? [] : [[direction, sumOf(gaps)]]
    })
    return Object.fromEntries(entries)
  }

  async load(): Promise<void> {
    const { firstCatchUp, maxCatchUpAge } = this.options.settings
    for (const { gap } of this.#areas.values()) await gap?.load(Math.min(firstCatchUp, maxCatchUpAge))
  }

  stop(): void {
    this.receipts.stop()
    for (const { gap, servers, survey } of this.#areas.values()) {
      gap?.stop()
      survey.forget()
      servers.stop()
    }
  }

  holds(entry: Entry): boolean {
    const { servers, asking } = this.#destination(entry.direction, entry.topic)
    return !servers.isEmpty && asking.holds(entry)
  }

  /** To be called when who is on either side has changed. */
  onRosters(): void {
    for (const { servers, hearing, survey, asking, gap } of this.#areas.values()) {
      if (servers.isEmpty || !hearing.update()) continue
      survey.forget()
      asking.onHearing()
      gap?.onHearing()
    }
  }

  /** Once a second. */
  tick(): void {
    for (const { gap, survey, asking } of this.#areas.values()) {
      gap?.tick()
      survey.forgetIfUnused()
      asking.tick()
    }
  }

  #destination(direction: Direction, topic: Topic): Area {
    const shard =
      direction === 'v1_to_v2' ? this.#shards.get(this.options.settings.routes.pubsubTopicOf(topic)) : undefined
    return shard ?? this.#legacy
  }

  #shardArea(pubsubTopic: string): Area {
    const { settings, servers, clock, log } = this.options
    const list = servers.v2.map((node) => node.on(pubsubTopic))
    return this.#area(
      new Servers({ list, describe: (data: Uint8Array) => foundOnV2(data, pubsubTopic, settings.routes), clock, log }),
      pubsubTopic,
    )
  }

  /** Without a pubsub topic, the legacy side. */
  #area(servers: Servers<unknown>, pubsubTopic?: string): Area {
    const { settings, ways, outcomes, clock, log } = this.options
    const [direction, inward]: Direction[] = pubsubTopic === undefined ? DIRECTIONS.slice() : DIRECTIONS.toReversed()
    const { roster, delivery } = ways[inward]
    const hearing = new Hearing(
      () => (pubsubTopic === undefined ? roster.withRole('relay') : roster.relaysOn(pubsubTopic)),
      clock,
      this.#times.margin,
    )
    const onNews = (): void => asking.onSurveyNews()
    const survey = new Survey({ servers, hearing, maxKeys: settings.maxCrossedRecords, clock, log, onNews })
    const leadsHere = (entry: Entry): boolean => this.#destination(entry.direction, entry.topic) === area
    const asking = new Asking({ ...this.#times, survey, hearing, delivery, leadsHere, outbox: outcomes.outbox, clock })
    const area = { direction, servers, hearing, survey, asking, gap: undefined }
    return area
  }
}
