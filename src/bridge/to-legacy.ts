import { type Clock, unixSeconds } from '../base/clock.js'
import type { Envelope } from '../envelope/envelope.js'
import type { Sealer } from '../envelope/sealer.js'
import type { Topic } from '../envelope/topic.js'
import { decodeWakuMessage, type WakuMessage } from '../waku2/message.js'
import { BacklogHold } from './backlog-hold.js'
import { Lane, type Send } from './lane.js'
import type { Ledger } from './ledger.js'
import {
  expectedTries,
  restoreEnvelope,
  type SealRules,
  sealingOrder,
  sendingTime,
  topicOfContentTopic,
} from './mapping.js'
import type { Entry, Queue } from './queue.js'
import type { LegacySide } from './sides.js'

export interface ToLegacyOptions {
  side: LegacySide
  ledger: Ledger
  sealer: Pick<Sealer, 'seal'>
  rules: SealRules
  maxSealTries: number
  clock: Clock
  onError(error: unknown): void
}

// In tries. The first is about 4 KiB at the default settings, and the second about a second of one thread.
const CHEAP = 2 ** 15
const COSTLY_WORK_IN_ORDER = 2 ** 22
const WINDOW = 16 * 2 ** 20

/** Turns waiting v2 messages into envelopes. */
export class ToLegacy {
  /** In the order of arrival. */
  readonly main: Lane
  /** Costly messages, once so many wait that they would hold up the small ones. */
  readonly slow: Lane
  readonly hold: BacklogHold
  #hadTakers = false

  constructor(private readonly options: ToLegacyOptions) {
    const { clock, onError } = options
    const common = {
      clock,
      onError,
      window: WINDOW,
      isOpen: () => this.#hadTakers && !this.hold.isOn,
      prepare: (entry: Entry) => this.#prepare(entry),
    }
    this.main = new Lane({ ...common, ahead: 256 })
    this.slow = new Lane({ ...common, ahead: 2 })
    this.hold = new BacklogHold(clock, () => this.pump())
  }

  pump(): void {
    this.main.pump()
    this.slow.pump()
  }

  onAudience(): void {
    const hasTakers = this.options.side.hasTakers()
    if (hasTakers && !this.#hadTakers && (this.main.queue.first ?? this.slow.queue.first) !== undefined)
      this.hold.begin()
    this.#hadTakers = hasTakers
    this.pump()
  }

  /** The `work` of a message's entry. Undefined if it is too costly to seal. */
  workOf(message: WakuMessage, topic: Topic): number | undefined {
    const tries = expectedTries(message, this.options.rules)
    if (tries <= Math.min(CHEAP, this.options.maxSealTries) || this.#restore(message, topic) !== undefined) return 0
    return tries <= this.options.maxSealTries ? tries : undefined
  }

  queueFor(work: number): Queue {
    const { main, slow } = this
    return work === 0 || (slow.queue.first === undefined && main.queue.work + work <= COSTLY_WORK_IN_ORDER)
      ? main.queue
      : slow.queue
  }

  #restore(message: WakuMessage, topic: Topic): Envelope | undefined {
    const envelope = restoreEnvelope(message, topic)
    return envelope !== undefined && this.options.side.accepts(envelope) ? envelope : undefined
  }

  async #prepare(entry: Entry): Promise<Send | undefined> {
    const { ledger, side } = this.options
    const data = await ledger.outbox.read(entry)
    if (data === undefined) return undefined
    const message = decodeWakuMessage(data)
    const topic = topicOfContentTopic(message.contentTopic) ?? 0
    // One that was sealed before stays sealed, or its second try would be another envelope.
    const envelope =
      (entry.expiry === 0 ? this.#restore(message, topic) : undefined) ??
      (await this.#seal(entry, data, message, topic))
    if (envelope === undefined) return undefined
    return async () => {
      const outcome = await side.send(envelope, entry.ephemeral)
      if (outcome === 'taken') ledger.deliver(entry, envelope.expiry)
      else if (outcome === 'too-large') ledger.drop(outcome, entry)
    }
  }

  async #seal(entry: Entry, data: Uint8Array, message: WakuMessage, topic: Topic): Promise<Envelope | undefined> {
    const { ledger, sealer, rules, clock, maxSealTries } = this.options
    const tries = expectedTries(message, rules)
    if (tries > maxSealTries) {
      ledger.drop('too-costly', entry)
      return undefined
    }
    // It came with an envelope to restore, which has expired since.
    if (tries > CHEAP && entry.work === 0 && entry.queue === this.main.queue) {
      this.main.queue.remove(entry)
      entry.busy = false
      this.slow.queue.append(entry)
      this.slow.pump()
      return undefined
    }
    const now = unixSeconds(clock)
    // While an earlier try may be alive out there, only the same envelope will do. So its time is on disk first.
    if (entry.expiry < now || entry.expiry - rules.ttl > now + 2) {
      entry.expiry = sendingTime(message, rules.ttl, now) + rules.ttl
      ledger.outbox.save(entry, data)
    }
    const startedAt = clock.now()
    const written = ledger.journal.flushed()
    const envelope = await sealer.seal(...sealingOrder(message, topic, entry.expiry - rules.ttl, rules))
    ledger.emit('sealed', (clock.now() - startedAt) / 1000)
    await written
    return envelope
  }
}
