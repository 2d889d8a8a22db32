import { type Clock, monotonic, sleep, unixSeconds } from '../../base/clock.js'
import { causeOf, UserError } from '../../base/errors.js'
import type { Logger } from '../../base/log.js'
import type { Hearing } from './hearing.js'
import type { Servers, Source } from './servers.js'

export interface SurveyOptions {
  servers: Servers<unknown>
  hearing: Hearing
  maxKeys: number
  clock: Clock
  log: Logger
  /** It knows more, or has failed. */
  onNews(): void
}

/** A message's latest copy on one side. */
export interface Sighting {
  sent: number
  source: Source
}

/** In seconds. A sender's clock may be this far ahead of ours. */
export const LEAD = 30
const REST_AFTER_FAILURE = 60_000
const KEPT_UNUSED = 10 * 60_000

/** Which messages one side has had, by its servers. What comes after the survey, the bridge hears for itself. */
export class Survey {
  #sightings = new Map<string, Sighting>()
  /** Unix times. It has been read from now back to the first, and is to be read back to the second. */
  #known = Infinity
  #wanted = Infinity
  #madeAt = 0
  #isRunning = false
  #restsUntil = -Infinity
  #usedAt = 0

  constructor(private readonly options: SurveyOptions) {}

  get hasServers(): boolean {
    return !this.options.servers.isEmpty
  }

  /** Starts reading if it has to. `unknown` if no server answers. `to` is for a time that the bridge has forgotten. */
  reach(from: number, to = 0): 'known' | 'asking' | 'unknown' {
    const { servers, hearing, clock } = this.options
    this.#usedAt = monotonic(clock)
    if (this.#known < Infinity && to > this.#madeAt) this.forget()
    if (this.#known <= from) return 'known'
    if (servers.isEmpty || hearing.since === Infinity || this.#usedAt < this.#restsUntil) return 'unknown'
    this.#wanted = Math.min(this.#wanted, Math.floor(from))
    if (!this.#isRunning) void this.#run()
    return 'asking'
  }

  find(key: string, from: number): Sighting | undefined {
    const sighting = this.#sightings.get(key)
    return sighting !== undefined && sighting.sent >= from ? sighting : undefined
  }

  /** For when the bridge has not heard all since the survey. */
  forget(): void {
    this.#sightings = new Map()
    this.#known = this.#wanted = Infinity
    this.#restsUntil = -Infinity
  }

  forgetIfUnused(): void {
    if (!this.#isRunning && this.#sightings.size > 0 && monotonic(this.options.clock) > this.#usedAt + KEPT_UNUSED)
      this.forget()
  }

  async #run(): Promise<void> {
    const { hearing, clock, log, onNews } = this.options
    this.#isRunning = true
    while (this.#wanted < this.#known && hearing.since < Infinity) {
      const sightings = this.#sightings
      await sleep(clock, hearing.settlesIn)
      try {
        await this.#readSpan(sightings)
      } catch (error) {
        if (sightings !== this.#sightings) continue
        log.warn('cannot ask what other bridges have delivered; messages are sent anyway', { cause: causeOf(error) })
        this.#wanted = Infinity
        this.#restsUntil = monotonic(clock) + REST_AFTER_FAILURE
      }
      onNews()
    }
    this.#isRunning = false
  }

  /** The newest first, since the messages that wait for the answer are most likely there. */
  async #readSpan(sightings: Map<string, Sighting>): Promise<void> {
    const { servers, clock, maxKeys } = this.options
    if (sightings !== this.#sightings) return
    if (this.#known === Infinity) this.#madeAt = unixSeconds(clock)
    const to = Math.min(this.#known - 1, unixSeconds(clock) + LEAD)
    const from = Math.max(Math.min(this.#wanted, to), to - servers.spanLength)
    for await (const { found, source } of servers.read({ from, to })) {
      if (sightings !== this.#sightings) return
      if (sightings.size > maxKeys) throw new UserError('there are more of them than --max-crossed-records')
      for (const { crossing, isOnRoute, sent } of found) {
        if (crossing !== undefined && isOnRoute && sent >= (sightings.get(crossing.key)?.sent ?? 0))
          sightings.set(crossing.key, { sent, source })
      }
    }
    if (sightings === this.#sightings) this.#known = from
  }
}
