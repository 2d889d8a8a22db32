import { type Cancel, type Clock, every, sleep, unixSeconds } from '../base/clock.js'
import { causeOf } from '../base/errors.js'
import type { Logger } from '../base/log.js'
import { TokenBucket } from '../base/token-bucket.js'
import type { Envelope } from '../envelope/envelope.js'
import type { Sealer } from '../envelope/sealer.js'
import type { Topic } from '../envelope/topic.js'
import { decodeWakuMessage, encodeWakuMessage, type WakuMessage } from '../waku2/message.js'
import type { Journal } from './journal.js'
import { Lane, type Send } from './lane.js'
import { type DropReason, Ledger, type LedgerLimits } from './ledger.js'
import { crossable, crossingKey, hasMark, markOf, toWakuMessage } from './mapping.js'
import type { Entry, Queue } from './queue.js'
import type { Direction, WaitingRecord } from './records.js'
import type { LegacySide, V2Side } from './sides.js'
import { ToLegacy } from './to-legacy.js'

export interface BridgeSettings extends LedgerLimits {
  pubsubTopic: string
  bridgeTtl: number
  sealPow: number
  envelopeMeta: boolean
  /** Messages a second; 0 for no limit. */
  publishRate: number
  /** In seconds. */
  maxOutboxAge: number
  maxSealTries: number
  /** The operator's choice of directions and topics. */
  allows(direction: Direction, topic: Topic): boolean
}

export interface BridgeParts {
  legacy: LegacySide
  v2: V2Side
  journal: Journal
  sealer: Pick<Sealer, 'seal'>
  clock: Clock
  log: Logger
}

// go-waku drops what comes in larger bursts.
const PUBLISH_BURST = 10
// Well within the send buffer of each v2 peer.
const V2_WINDOW = 2 * 2 ** 20

/** The crossing. Both networks' messages come in through `fromLegacy` and `fromV2`, and wait in the outbox. */
export class Bridge {
  readonly ledger: Ledger
  readonly #mark: number
  readonly #toV2: Lane
  readonly #toLegacy: ToLegacy
  readonly #lanes: Lane[]
  readonly #timers: Cancel[] = []
  #v2HasTakers = false

  constructor(
    private readonly settings: BridgeSettings,
    private readonly parts: BridgeParts,
  ) {
    const { clock, log, sealer } = parts
    const { publishRate, maxSealTries } = settings
    const onError = (error: unknown): void =>
      log.error('cannot send a message across; it is tried again', { cause: causeOf(error) })
    this.#mark = markOf(settings.pubsubTopic)
    this.ledger = new Ledger(parts.journal, settings, clock, log)
    this.#toV2 = new Lane({
      clock,
      onError,
      ahead: 64,
      window: V2_WINDOW,
      pace:
        publishRate > 0
          ? new TokenBucket(clock, publishRate, Math.min(publishRate, Math.max(PUBLISH_BURST, publishRate / 200)))
          : undefined,
      isOpen: () => this.#v2HasTakers,
      prepare: (entry) => this.#prepareForV2(entry),
    })
    const rules = { ttl: settings.bridgeTtl, pow: settings.sealPow, mark: this.#mark }
    this.#toLegacy = new ToLegacy({
      side: parts.legacy,
      ledger: this.ledger,
      sealer,
      rules,
      maxSealTries,
      clock,
      onError,
    })
    this.#lanes = [this.#toV2, this.#toLegacy.main, this.#toLegacy.slow]
  }

  /** In seconds, of the oldest message in the outbox. */
  get longestWait(): number {
    const now = this.parts.clock.now()
    return Math.max(0, ...this.#lanes.map(({ queue }) => now - (queue.first?.queuedAt ?? now))) / 1000
  }

  /** Reads the journal. Nothing may come in before this is done. */
  async start(): Promise<void> {
    const { outbox, crossed, journal } = this.ledger
    const waiting: Entry[] = []
    const filtered: Entry[] = []
    for await (const [key, record] of journal.load()) {
      if ('until' in record) crossed.load(key, record.until)
      else {
        const work = this.#storedWork(record)
        const entry = outbox.load(key, record, work ?? 0)
        waiting.push(entry)
        if (work === undefined) filtered.push(entry)
      }
    }
    for (const entry of waiting.sort((a, b) => a.sequence - b.sequence))
      this.#queueFor(entry.direction, entry.work).append(entry)
    for (const entry of filtered) this.ledger.drop('filtered', entry)
    this.#dropTooOld()
    const { clock } = this.parts
    this.#timers.push(
      every(clock, 1000, () => this.#dropTooOld()),
      every(clock, 30_000, () => crossed.sweep(unixSeconds(clock))),
    )
    this.onAudience()
  }

  /** Waits, for at most `ms`, until nothing is under way. */
  async finish(ms: number): Promise<void> {
    for (let waited = 0; waited < ms && this.#lanes.some((lane) => lane.isBusy); waited += 20)
      await sleep(this.parts.clock, 20)
  }

  /** What has not crossed stays in the journal. */
  stop(): void {
    for (const cancel of this.#timers) cancel()
    for (const lane of this.#lanes) lane.stop()
    this.#toLegacy.hold.stop()
  }

  /** To be called whenever takers may have come or gone, on either side. */
  onAudience(): void {
    this.#v2HasTakers = this.parts.v2.hasTakers()
    this.#toV2.pump()
    this.#toLegacy.onAudience()
  }

  /** Takes an envelope that has passed the legacy checks. False if it should cross and there is no room for it. */
  fromLegacy(envelope: Envelope): boolean {
    const { ledger, settings } = this
    const { topic, data, expiry } = envelope
    this.#toLegacy.hold.onEnvelope()
    if (data.length === 0) return this.#skip('empty')
    const key = crossingKey(topic, data)
    if (ledger.isDuplicate(key, 'v1_to_v2', expiry, true)) return true
    const marked = hasMark(envelope, this.#mark)
    if (marked || !settings.allows('v1_to_v2', topic)) {
      if (settings.allows('v2_to_v1', topic)) ledger.remember(key, expiry, true)
      return this.#skip(marked ? 'duplicate' : 'filtered')
    }
    const message = encodeWakuMessage(toWakuMessage(envelope, settings.envelopeMeta))
    if (!this.parts.v2.fits(message.length)) return this.#skip('too-large')
    return this.#enqueue(key, 'v1_to_v2', message, expiry, 0, false)
  }

  /** Takes a valid v2 message, with the bytes that it came in. */
  fromV2(message: WakuMessage, data: Uint8Array): void {
    const { ledger, settings } = this
    const verdict = crossable(message)
    if (!verdict.crosses) {
      ledger.drop(verdict.reason)
      return
    }
    const { topic } = verdict
    const ephemeral = message.ephemeral === true
    const key = crossingKey(topic, message.payload)
    if (ledger.isDuplicate(key, 'v2_to_v1', 0, !ephemeral)) return
    if (!settings.allows('v2_to_v1', topic)) {
      if (settings.allows('v1_to_v2', topic))
        ledger.remember(key, unixSeconds(this.parts.clock) + settings.bridgeTtl, !ephemeral)
      ledger.drop('filtered')
      return
    }
    const work = this.#toLegacy.workOf(message, topic)
    if (work === undefined) ledger.drop('too-costly')
    else this.#enqueue(key, 'v2_to_v1', data, 0, work, ephemeral)
  }

  #skip(reason: DropReason): true {
    this.ledger.drop(reason)
    return true
  }

  #queueFor(direction: Direction, work: number): Queue {
    return direction === 'v1_to_v2' ? this.#toV2.queue : this.#toLegacy.queueFor(work)
  }

  /** Undefined if the operator has since left its topic or direction out. */
  #storedWork({ direction, data }: WaitingRecord): number | undefined {
    const message = decodeWakuMessage(data)
    const verdict = crossable(message)
    if (!verdict.crosses || !this.settings.allows(direction, verdict.topic)) return undefined
    return direction === 'v1_to_v2' ? 0 : (this.#toLegacy.workOf(message, verdict.topic) ?? 0)
  }

  #enqueue(
    key: string,
    direction: Direction,
    data: Uint8Array,
    expiry: number,
    work: number,
    ephemeral: boolean,
  ): boolean {
    const { outbox, crossed } = this.ledger
    const queue = this.#queueFor(direction, work)
    if (!outbox.hasRoom(queue, data.length, ephemeral)) {
      this.ledger.drop('outbox-full')
      return false
    }
    crossed.release(key)
    queue.append(outbox.add(key, { direction, data, expiry, queuedAt: this.parts.clock.now() }, work, ephemeral))
    if (direction === 'v1_to_v2') this.#toV2.pump()
    else this.#toLegacy.pump()
    return true
  }

  async #prepareForV2(entry: Entry): Promise<Send | undefined> {
    const { ledger, parts } = this
    const data = await ledger.outbox.read(entry)
    if (data === undefined) return undefined
    return async () => {
      // The limit may have been lowered since it was stored.
      if (!parts.v2.fits(data.length)) ledger.drop('too-large', entry)
      else if (await parts.v2.send(data)) ledger.deliver(entry, entry.expiry)
    }
  }

  #dropTooOld(): void {
    const oldest = this.parts.clock.now() - this.settings.maxOutboxAge * 1000
    for (const { queue } of this.#lanes) {
      while (queue.first !== undefined && queue.first.queuedAt < oldest) this.ledger.drop('too-old', queue.first)
    }
  }
}
