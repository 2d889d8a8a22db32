import { BoundedMap } from '../base/bounded-map.js'
import { type Clock, monotonic } from '../base/clock.js'
import { TokenBucket } from '../base/token-bucket.js'
import { formatTopic, type Topic } from '../envelope/topic.js'
import type { RateLimits, Terms } from './options.js'

type Limits = Pick<Terms, 'packetLimits' | 'byteLimits'>

export interface Source {
  remoteId: string
  address: string
}

const MAX_BUCKETS = 50_000

/** Our own limits. Each method returns how many milliseconds the source has to wait; nothing is dropped. */
export class RateLimiter {
  readonly #buckets = new BoundedMap<string, TokenBucket>(MAX_BUCKETS)

  /** `allowed` holds the addresses and node ids that no limit applies to. */
  constructor(
    private readonly limits: Limits,
    private readonly allowed: ReadonlySet<string>,
    private readonly clock: Clock,
  ) {}

  get limitsTopics(): boolean {
    return this.limits.packetLimits.topic > 0 || this.limits.byteLimits.topic > 0
  }

  chargePacket(source: Source, size: number): number {
    return Math.max(
      this.#charge(source, 'ip', source.address, size),
      this.#charge(source, 'peer', source.remoteId, size),
    )
  }

  /** Each peer has its own allowance on a topic, so that one cannot use up another's. */
  chargeTopic(source: Source, topic: Topic, size: number): number {
    return this.#charge(source, 'topic', source.remoteId.slice(0, 32) + formatTopic(topic), size)
  }

  #charge(source: Source, scope: keyof RateLimits, name: string, size: number): number {
    const packets = this.limits.packetLimits[scope]
    const bytes = this.limits.byteLimits[scope]
    if ((packets === 0 && bytes === 0) || this.allowed.has(source.address) || this.allowed.has(source.remoteId))
      return 0
    return Math.max(this.#take(`packets ${name}`, packets, 1), this.#take(`bytes ${name}`, bytes, size))
  }

  #take(name: string, rate: number, count: number): number {
    if (rate === 0) return 0
    const bucket = this.#buckets.getOrCreate(name, () => new TokenBucket(this.clock, rate, rate))
    bucket.take(count)
    return bucket.delay()
  }
}

// The rest is for the packet that may be under way, and for jitter.
const SHARE = 0.85

function strictest(all: RateLimits[]): number {
  return Math.min(...all.flatMap(({ ip, peer, topic }) => [ip, peer, topic]).filter((limit) => limit > 0))
}

/** Spaces our packets evenly, so that no second holds more than a peer's strictest limit. */
export class Pacer {
  /** A packet larger than this would use up too much of one second. */
  readonly maxPacketSize: number
  /** A larger one breaks the limit by itself, and status-go may hang up on that. */
  readonly maxEnvelopeSize: number
  readonly #packetsPerSecond: number
  readonly #bytesPerSecond: number
  #readyAt: number

  constructor(
    limits: readonly Limits[],
    private readonly clock: Clock,
    previous?: Pacer,
  ) {
    this.#packetsPerSecond = strictest(limits.map(({ packetLimits }) => packetLimits))
    this.#bytesPerSecond = strictest(limits.map(({ byteLimits }) => byteLimits))
    this.maxPacketSize = this.#bytesPerSecond / 10
    this.maxEnvelopeSize = this.#bytesPerSecond * SHARE
    this.#readyAt = previous === undefined ? 0 : previous.#readyAt
  }

  get limitsPackets(): boolean {
    return this.#packetsPerSecond < Infinity
  }

  get delay(): number {
    return this.#readyAt === 0 ? 0 : Math.max(0, this.#readyAt - monotonic(this.clock))
  }

  onSent(size: number): void {
    const seconds = Math.max(1 / this.#packetsPerSecond, size / this.#bytesPerSecond) / SHARE
    this.#readyAt = seconds === 0 ? 0 : monotonic(this.clock) + 1000 * seconds
  }
}
