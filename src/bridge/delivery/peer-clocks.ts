import { BoundedMap } from '../../base/bounded-map.js'
import type { Clock } from '../../base/clock.js'
import { CLOCK_ALLOWANCE } from '../../waku0/admission.js'
import type { Party } from '../sides.js'

export type Vote = 'right' | 'behind' | 'ahead'

export interface Reading {
  /** The peer's time less ours, in milliseconds. */
  offset: number
  /** False for a message's time stamp, which says only that the peer's time is no earlier. */
  isExact: boolean
}

/** How far our clock is behind the peers', or if negative ahead of them. */
export interface Skew {
  seconds: number
  /** The peers whose time says so. */
  witnesses: ReadonlySet<string>
}

const TOLERANCE = 1000 * CLOCK_ALLOWANCE
const READINGS = 8
const READING_EVERY = 700
// Stamps that all lag by the same time are no backlog.
const STEADY_WITHIN = 3000
const STEP = 2000
const MEMORY = 5 * 60_000
const MAX_PEERS = 256

/** What one peer's latest readings say about our clock, if anything. */
export function voteOf(readings: readonly Reading[]): Vote | undefined {
  const offsets = readings.map(({ offset }) => offset)
  if (offsets.some((offset) => Math.abs(offset) <= TOLERANCE)) return 'right'
  if (offsets.some((offset) => offset > TOLERANCE)) return 'behind'
  const isSteady = readings.length >= READINGS && Math.max(...offsets) - Math.min(...offsets) < STEADY_WITHIN
  return isSteady || readings.some(({ isExact }) => isExact) ? 'ahead' : undefined
}

interface Stored extends Reading {
  /** When it was taken, on the reference clock. */
  at: number
  /** Our time of day less the reference, then. */
  setting: number
}

/** Compares our time of day with the peers'. */
export class PeerClocks {
  /** Undefined while our clock seems right. */
  skew: Skew | undefined
  readonly #peers = new BoundedMap<string, { isStatic: boolean; readings: Stored[] }>(MAX_PEERS)
  #settingWhenWrong = 0
  #confirmed = { at: -Infinity, setting: 0 }

  /** `onRight` hears of the end of a skew, and whether our own clock was set meanwhile. */
  constructor(
    private readonly clock: Clock,
    private readonly onRight: (ended: Skew, wasSet: boolean) => void,
  ) {}

  /** `time` is in milliseconds since 1970. */
  onReading(peer: Pick<Party, 'name' | 'role' | 'isStatic'>, time: number, isExact: boolean): void {
    // Users' clocks are often wrong.
    if (peer.role === 'onlooker' || peer.role === 'end-point') return
    const [at, now] = [this.#reference(), this.clock.now()]
    const reading = { offset: time - now, isExact, at, setting: now - at }
    const { readings } = this.#peers.getOrCreate(peer.name, () => ({ isStatic: peer.isStatic, readings: [] }))
    const last = readings.at(-1)
    const isOff = ({ offset }: Reading): boolean => Math.abs(offset) > TOLERANCE
    if (last === undefined || at - last.at >= READING_EVERY || Math.abs(last.setting - reading.setting) > STEP) {
      if (readings.push(reading) > READINGS) readings.shift()
    } else if (isOff(last) && !isOff(reading)) readings[readings.length - 1] = reading
    else return
    // At once, since the message that brought the reading is about to be sealed.
    if (isOff(reading) || this.skew !== undefined) this.judge()
  }

  /** A legacy peer has confirmed one of our envelopes, which it would not if we were far ahead. */
  onConfirmation(): void {
    const at = this.#reference()
    this.#confirmed = { at, setting: this.clock.now() - at }
  }

  /** To be called now and then, since readings age and our clock may be set. */
  judge(): void {
    const at = this.#reference()
    const setting = this.clock.now() - at
    const votes = [...this.#peers].flatMap(([name, { isStatic, readings }]) => {
      const valid = readings.filter((reading) => at - reading.at < MEMORY)
      const fresh = valid.filter((reading) => Math.abs(reading.setting - setting) <= STEP)
      const used = (fresh.length > 0 ? fresh : valid).map((old) => ({
        ...old,
        offset: old.offset + old.setting - setting,
      }))
      const vote = voteOf(used)
      const offset = Math.max(...used.map((reading) => reading.offset))
      // Those who have been heard since our clock was set come first, and then the operator's own peers.
      return vote === undefined ? [] : [{ name, vote, offset, rank: 2 * Number(fresh.length > 0) + Number(isStatic) }]
    })
    const topRank = Math.max(...votes.map(({ rank }) => rank))
    const heard = votes.filter(({ rank }) => rank === topRank)
    const isNotAhead = at - this.#confirmed.at < MEMORY && Math.abs(this.#confirmed.setting - setting) <= STEP
    const majority = (isNotAhead ? ['behind'] : ['behind', 'ahead'])
      .map((wrong) => heard.filter(({ vote }) => vote === wrong).sort((a, b) => a.offset - b.offset))
      .find((voters) => voters.length > heard.length / 2)
    const before = this.skew
    this.skew = majority && {
      seconds: Math.round(majority[majority.length >> 1].offset / 1000),
      witnesses: new Set(majority.map(({ name }) => name)),
    }
    if (before === undefined) this.#settingWhenWrong = setting
    else if (this.skew === undefined) this.onRight(before, Math.abs(setting - this.#settingWhenWrong) > STEP)
  }

  /** Unlike `monotonic`, it shows a step forward of a clock that has only the time of day. */
  #reference(): number {
    return this.clock.monotonic?.() ?? performance.now()
  }
}
