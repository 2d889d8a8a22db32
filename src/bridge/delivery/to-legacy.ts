import { type Clock, stopwatch, unixSeconds } from '../../base/clock.js'
import { attempt, MalformedError } from '../../base/errors.js'
import { Envelope } from '../../envelope/envelope.js'
import type { Sealer } from '../../envelope/sealer.js'
import type { Topic } from '../../envelope/topic.js'
import { decodeWakuMessage, type WakuMessage } from '../../waku2/message.js'
import {
  crossingKey,
  expectedTries,
  MAX_LEAD,
  restoreEnvelope,
  type SealRules,
  sealingOrder,
  sendingTime,
} from '../mapping.js'
import type { Entry, Work } from '../outbox/queue.js'
import type { Outcomes } from '../outcomes.js'
import type { LegacySide, Parcel } from '../sides.js'
import type { Packer } from './packing.js'

export interface ToLegacyOptions {
  side: LegacySide
  outcomes: Outcomes
  sealer: Pick<Sealer, 'seal'>
  rules: SealRules
  maxSealTries: number
  clock: Clock
}

// In seconds. An envelope with less to live is not sent, since it could not cross the network.
const LEAST_LIFE = 8

/** The last Unix time at which an envelope is worth sending. */
function freshUntil({ expiry, ttl }: { expiry: number; ttl: number }): number {
  return expiry - Math.min(LEAST_LIFE, Math.floor(ttl / 3))
}

/** Turns waiting v2 messages into envelopes: the original if it can be restored, and else a fresh seal. */
export class ToLegacy implements Packer<Envelope> {
  constructor(private readonly options: ToLegacyOptions) {}

  /** Undefined if the message can neither be restored nor sealed within the limit. */
  workOf(message: WakuMessage, topic: Topic): Work | undefined {
    const { rules, maxSealTries, side, clock } = this.options
    const tries = expectedTries(message, rules)
    const original = restoreEnvelope(message, topic)
    const restorableUntil = original !== undefined && side.accepts(original, false) ? freshUntil(original) : 0
    return tries <= maxSealTries || restorableUntil >= unixSeconds(clock) ? { tries, restorableUntil } : undefined
  }

  workFor(entry: Entry): number {
    return this.#isRestorable(entry) ? 0 : entry.tries
  }

  async pack(entry: Entry): Promise<Parcel<Envelope> | undefined> {
    const { outcomes, side } = this.options
    const { key, topic, ephemeral } = entry
    const data = await outcomes.outbox.read(entry)
    if (data === undefined) return undefined
    const message = decodeWakuMessage(data)
    const original = this.#isRestorable(entry) ? restoreEnvelope(message, topic) : undefined
    const content = original && side.accepts(original, true) ? original : await this.#seal(entry, data, message)
    if (content === undefined) return undefined
    if (!side.fits(content)) {
      outcomes.drop('too-large', entry)
      return undefined
    }
    entry.story.onEnvelope(content.key)
    return { key, topic, ephemeral, expiry: content.expiry, content }
  }

  isFresh({ content }: Parcel<Envelope>): boolean {
    return this.#isFresh(content)
  }

  toBytes({ content }: Parcel<Envelope>): Uint8Array {
    return content.rlp
  }

  fromBytes(bytes: Uint8Array, ephemeral: boolean): Parcel<Envelope> | undefined {
    const content = attempt(() => new Envelope(bytes))
    if (content instanceof MalformedError || !this.options.side.accepts(content, false)) return undefined
    const { topic, data, expiry } = content
    const key = crossingKey(topic, data)
    const waiting = this.options.outcomes.outbox.get(key)
    if (waiting?.direction === 'v2_to_v1') waiting.story.onEnvelope(content.key)
    return { key, topic, ephemeral, expiry, content }
  }

  #isFresh(times: { expiry: number; ttl: number }): boolean {
    return unixSeconds(this.options.clock) <= freshUntil(times)
  }

  /** One that was sealed before stays sealed, or its second try would be another envelope. */
  #isRestorable({ expiry, restorableUntil }: Entry): boolean {
    return expiry === 0 && unixSeconds(this.options.clock) <= restorableUntil
  }

  async #seal(entry: Entry, data: Uint8Array, message: WakuMessage): Promise<Envelope | undefined> {
    const { outcomes, sealer, rules, clock, maxSealTries } = this.options
    if (entry.tries > maxSealTries) {
      outcomes.drop('too-costly', entry)
      return undefined
    }
    const { ttl } = rules
    const now = unixSeconds(clock)
    // While an earlier try may be alive out there, only the same envelope will do. So its time is on disk first.
    const repeats =
      entry.inDoubt && this.#isFresh({ expiry: entry.expiry, ttl }) && entry.expiry - ttl <= now + MAX_LEAD
    const expiry = repeats ? entry.expiry : sendingTime(message, ttl, now) + ttl
    if (expiry !== entry.expiry) {
      entry.expiry = expiry
      entry.inDoubt = false
      outcomes.outbox.save(entry, data)
    }
    const elapsed = stopwatch(clock)
    const written = outcomes.journal.flushed()
    const envelope = await sealer.seal(...sealingOrder(message, entry.topic, expiry - ttl, rules))
    outcomes.emit('sealed', elapsed() / 1000)
    await written
    return envelope
  }
}
