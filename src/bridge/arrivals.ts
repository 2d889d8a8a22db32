import { type Clock, unixSeconds } from '../base/clock.js'
import type { Envelope } from '../envelope/envelope.js'
import type { Topic } from '../envelope/topic.js'
import { decodeWakuMessage, encodeWakuMessage, messageKey, type WakuMessage } from '../waku2/message.js'
import { claimOf } from './delivery/recipients.js'
import type { ToLegacy } from './delivery/to-legacy.js'
import type { Way } from './delivery/way.js'
import {
  contentTopicOf,
  crossable,
  crossingKey,
  hasMark,
  restoreEnvelope,
  stampedSeconds,
  toWakuMessage,
  wasAnEnvelope,
} from './mapping.js'
import type { Details } from './outbox/outbox.js'
import type { Entry, Work } from './outbox/queue.js'
import { Receipts } from './outbox/receipts.js'
import type { Direction, WaitingRecord } from './outbox/records.js'
import { Room } from './outbox/room.js'
import type { DropReason, Outcomes } from './outcomes.js'
import type { Routes } from './routes.js'
import type { Sender, V2Side } from './sides.js'
import { Story } from './trace.js'

export interface CrossingRules {
  routes: Routes
  bridgeTtl: number
  envelopeMeta: boolean
  /** The outbox's limits that drop nothing from an earlier run. */
  sparesEarlier?: { byAge: boolean; bySize: boolean }
  /** The operator's choice of directions and topics. Without a topic: whether any crosses in that direction. */
  allows(direction: Direction, topic?: Topic): boolean
}

export interface ArrivalsOptions {
  rules: CrossingRules
  outcomes: Outcomes
  ways: { v1_to_v2: Way<Uint8Array>; v2_to_v1: Way<Envelope> }
  toLegacy: ToLegacy
  v2: Pick<V2Side, 'fits'>
  clock: Clock
}

/** `waits` if it has come into the outbox; else the reason why not. */
export type Arrival = 'waits' | DropReason

const NO_WORK: Work = { tries: 0, restorableUntil: 0 }

/** Decides what becomes of each message that comes in: it waits in the outbox, or is turned away. */
export class Arrivals {
  readonly #room: Room

  constructor(private readonly options: ArrivalsOptions) {
    const { rules, outcomes, ways, clock } = options
    this.#room = new Room({
      outbox: outcomes.outbox,
      clock,
      claimOf: (direction, topic) => claimOf(ways[direction].roster.presence(topic)),
      sparesEarlier: rules.sparesEarlier?.bySize ?? false,
      evict: (entry) => outcomes.drop('outbox-full', entry),
    })
  }

  /** Who must not get an envelope that a sibling has sealed, since they have an earlier one for the same message. */
  holdersOf(envelope: Envelope): Receipts {
    if (!hasMark(envelope, this.options.rules.routes.mark)) return Receipts.NONE
    return this.options.ways.v2_to_v1.delivery.receiptsFor(crossingKey(envelope.topic, envelope.data))
  }

  /** Takes an envelope that has passed the legacy checks. */
  fromLegacy(envelope: Envelope, from: Sender): Arrival {
    const { rules, outcomes, ways, v2, clock } = this.options
    const { topic, data, expiry } = envelope
    const story = (hash?: string): Story =>
      new Story('v1_to_v2', topic, from.name, clock.now(), envelope.key, hash, rules.routes.pubsubTopicOf(topic))
    ways.v2_to_v1.backlogWait.onEnvelope()
    if (data.length === 0) return this.#turnAway('empty', story())
    const key = crossingKey(topic, data)
    const marked = hasMark(envelope, rules.routes.mark)
    ways.v2_to_v1.delivery.storyOf(key)?.onEnvelope(envelope.key)
    if (this.#isKnown(key, 'v2_to_v1', from, expiry, marked)) return this.#turnAway('duplicate', story())
    if (marked || !rules.allows('v1_to_v2', topic)) {
      if (rules.allows('v2_to_v1', topic) && carriesOn(from)) outcomes.remember(key, expiry, true)
      return this.#turnAway(marked ? 'duplicate' : 'filtered', story())
    }
    const message = toWakuMessage(envelope, rules.envelopeMeta)
    const bytes = encodeWakuMessage(message)
    const details = {
      key,
      topic,
      ephemeral: false,
      story: story(messageKey(rules.routes.pubsubTopicOf(topic), rules.routes.routed(topic, message))),
      envelopeTime: envelope.sent,
      tries: 0,
      restorableUntil: 0,
    }
    if (!v2.fits(rules.routes.isPlain(topic) ? bytes.length : rules.routes.routedSize(topic, message)))
      return this.#turnAway('too-large', details.story)
    return this.#enqueue({ direction: 'v1_to_v2', expiry, data: bytes }, details)
  }

  /** Takes a valid v2 message, with the bytes that it came in. */
  fromV2(message: WakuMessage, data: Uint8Array, from: Sender, pubsubTopic: string): Arrival {
    const { rules, outcomes, toLegacy, clock } = this.options
    const verdict = rules.routes.crossable(pubsubTopic, message)
    const story = this.storyOf(message, from, pubsubTopic, verdict)
    if (!verdict.crosses) return this.#turnAway(verdict.reason, story)
    const { topic } = verdict
    const ephemeral = message.ephemeral === true
    const key = crossingKey(topic, message.payload)
    // Off its route, it shows nothing about who has ours.
    const isOnRoute = rules.routes.isOnRoute(topic, pubsubTopic, message)
    const witness = isOnRoute ? from : { name: from.name }
    if (this.#isKnown(key, 'v1_to_v2', witness, 0, wasAnEnvelope(message))) return this.#turnAway('duplicate', story)
    if (!rules.allows('v2_to_v1', topic)) {
      if (isOnRoute && rules.allows('v1_to_v2', topic))
        outcomes.remember(key, unixSeconds(clock) + rules.bridgeTtl, !ephemeral)
      return this.#turnAway('filtered', story)
    }
    const work = toLegacy.workOf(message, topic)
    if (work === undefined) return this.#turnAway('too-costly', story)
    // A copy in either case, since the data may be a view of a whole frame.
    const plain = rules.routes.places.has(topic)
      ? encodeWakuMessage({ ...message, contentTopic: contentTopicOf(topic) })
      : Buffer.from(data)
    return this.#enqueue(
      { direction: 'v2_to_v1', expiry: 0, data: plain },
      {
        key,
        topic,
        ephemeral,
        story,
        envelopeTime: wasAnEnvelope(message) ? stampedSeconds(message) : undefined,
        tries: work.tries,
        restorableUntil: work.restorableUntil,
      },
    )
  }

  storyOf(
    message: WakuMessage,
    from: Sender,
    pubsubTopic: string,
    verdict = this.options.rules.routes.crossable(pubsubTopic, message),
  ): Story {
    const topic = verdict.crosses ? verdict.topic : undefined
    return new Story(
      'v2_to_v1',
      topic,
      from.name,
      this.options.clock.now(),
      undefined,
      messageKey(pubsubTopic, message),
      pubsubTopic,
    )
  }

  /** Reads the journal. Nothing may come in before this is done. */
  async load(): Promise<void> {
    const { outcomes, rules, ways } = this.options
    const { outbox, crossed, journal } = outcomes
    const waiting = new Map<string, Entry>()
    for await (const [key, record] of journal.load()) {
      if (record instanceof Receipts) {
        const entry = waiting.get(key)
        if (entry === undefined) journal.setReceipts(key, undefined)
        else Object.assign(entry, { hasStoredReceipts: true }).story.receipts = record
      } else if ('until' in record) crossed.load(key, record.until)
      else waiting.set(key, this.#storedEntry(key, record))
    }
    for (const entry of [...waiting.values()].sort((a, b) => a.sequence - b.sequence)) {
      outbox.insert(entry)
      if (rules.allows(entry.direction, entry.topic)) ways[entry.direction].delivery.onEntry(entry)
      else outcomes.drop('filtered', entry)
    }
  }

  #storedEntry(key: string, record: WaitingRecord): Entry {
    const { rules, outcomes, toLegacy } = this.options
    const { direction, queuedAt, expiry } = record
    const message = decodeWakuMessage(record.data)
    const verdict = crossable(message)
    const topic = verdict.crosses ? verdict.topic : 0
    const isToV2 = direction === 'v1_to_v2'
    const envelopeHash = isToV2 ? restoreEnvelope(message, topic)?.key : undefined
    const { pubsubTopic, contentTopic } = rules.routes.placeOf(topic)
    // Signing a whole outbox would hold up the start, so a signed message gets its hash when it is sent.
    const hash =
      isToV2 && rules.routes.isSigned(topic)
        ? undefined
        : messageKey(pubsubTopic, rules.routes.isPlain(topic) ? message : { ...message, contentTopic })
    const story = new Story(direction, topic, undefined, queuedAt, envelopeHash, hash, pubsubTopic)
    // One that has become too costly is dropped when its turn comes.
    const work = isToV2
      ? NO_WORK
      : (toLegacy.workOf(message, topic) ?? { tries: Number.MAX_SAFE_INTEGER, restorableUntil: 0 })
    const envelopeTime = isToV2 || wasAnEnvelope(message) ? stampedSeconds(message) : undefined
    const entry = outcomes.outbox.entryFor(record, { key, topic, ephemeral: false, story, envelopeTime, ...work })
    entry.inDoubt = expiry !== 0
    return entry
  }

  /**
   * Whether a message is waiting or has crossed. `towards` is the direction that leads to where it was just seen:
   * its sender is somebody there who has it.
   */
  #isKnown(key: string, towards: Direction, from: Sender, expiry: number, isFromBridge: boolean): boolean {
    const { outcomes, ways } = this.options
    const { delivery, roster } = ways[towards]
    const isWaiting = outcomes.outbox.get(key) !== undefined
    const hasCrossed = !isWaiting && outcomes.hasCrossed(key)
    const isOnItsWay = delivery.entryOf(key) !== undefined || delivery.offers.byKey.has(key)
    // Another bridge may yet hand it over.
    if (from.role !== undefined && (isOnItsWay || isFromBridge || roster.hasHadBridges))
      delivery.onSighting(key, from, expiry)
    // An envelope that outlives the record would cross when a peer sends it again.
    if (hasCrossed && expiry > 0) outcomes.remember(key, expiry, true)
    return isWaiting || hasCrossed
  }

  #enqueue(record: Pick<WaitingRecord, 'direction' | 'expiry' | 'data'>, details: Details): Arrival {
    const { outcomes, ways } = this.options
    const { direction, data } = record
    const hasMemory = !details.ephemeral || outcomes.outbox.hasMemoryForEphemeral(direction, details.topic, data.length)
    if (!hasMemory || !this.#room.make(direction, details.topic, data.length))
      return this.#turnAway('outbox-full', details.story)
    outcomes.crossed.release(details.key)
    ways[direction].delivery.onEntry(outcomes.outbox.add(record, details))
    return 'waits'
  }

  #turnAway(reason: DropReason, story: Story): DropReason {
    this.options.outcomes.turnAway(reason, story)
    return reason
  }
}

/** What only an end point or an onlooker has sent us has not reached the network by that. */
function carriesOn({ role }: Sender): boolean {
  return role !== 'end-point' && role !== 'onlooker'
}
