import { type Clock, monotonic } from '../../base/clock.js'
import type { Topic } from '../../envelope/topic.js'
import type { Entry, Place } from '../outbox/queue.js'
import type { Parcel } from '../sides.js'
import type { Line } from './line.js'
import { type Job, type Packed, Packing, type PackingOptions, type Shortage } from './packing.js'

/** A party's answer that is yet to come. */
export interface Awaited {
  /** Undefined if the message was handed over by another bridge, and takes no room in a window. */
  readonly line: Line | undefined
  readonly size: number
  readonly wasWellUsed: boolean
  /** On the monotonic clock. Undefined while the parcel is being packed. */
  sentAt: number | undefined
}

const NOBODY: readonly string[] = []

/** One message on its way to some parties. */
export class Offer<Content> {
  /** By name. */
  readonly awaited = new Map<string, Awaited>()
  /** With the expiry of the envelope that each was sent. */
  readonly sentTo = new Map<string, number>()
  /** The bridges that have handed it over, and wait to hear who has it. */
  askers: readonly string[] = NOBODY
  parcel: Parcel<Content> | undefined
  /** The sending that more parties can still join. */
  step: { number: number; job: Job<Content>; names: string[] } | undefined
  /** As in the last handover. */
  hops = 0
  age = 0
  handedOverSize = 0

  constructor(
    readonly key: string,
    readonly topic: Topic,
  ) {}
}

export interface OffersOptions<Content> extends PackingOptions<Content> {
  clock: Clock
  /** `parcel` is undefined if none could be made. */
  send(offer: Offer<Content>, parcel: Parcel<Content> | undefined, names: string[]): void
}

const MAX_HANDED_OVER = 32 * 2 ** 20
const OFFER_OVERHEAD = 1024

/** The messages that are on their way in one direction.  */
export class Offers<Content> {
  readonly byKey = new Map<string, Offer<Content>>()
  readonly #packing: Packing<Content>
  #steps = 0
  #handedOverSize = 0

  constructor(private readonly options: OffersOptions<Content>) {
    this.#packing = new Packing(options)
  }

  get hasRoomForHandover(): boolean {
    return this.#handedOverSize < MAX_HANDED_OVER
  }

  openForHandover(key: string, topic: Topic, dataSize: number): Offer<Content> {
    const offer = this.#open(key, topic)
    this.#handedOverSize += dataSize + OFFER_OVERHEAD - offer.handedOverSize
    offer.handedOverSize = dataSize + OFFER_OVERHEAD
    return offer
  }

  /** False if it was closed already. */
  close(offer: Offer<Content>): boolean {
    if (this.byKey.get(offer.key) !== offer) return false
    this.#handedOverSize -= offer.handedOverSize
    return this.byKey.delete(offer.key)
  }

  #open(key: string, topic: Topic): Offer<Content> {
    const offer = this.byKey.get(key) ?? new Offer(key, topic)
    this.byKey.set(key, offer)
    return offer
  }

  /** Returns what is short, if too much is being packed. */
  add(entry: Entry, line: Line, place: Place): Shortage | undefined {
    const known = this.byKey.get(entry.key)
    const job = known?.step?.job ?? this.#readyFor(known) ?? this.#packing.begin(entry)
    if (typeof job === 'string') return job
    const offer = known ?? this.#open(entry.key, entry.topic)
    const { name } = line.party
    offer.awaited.set(name, { line, size: entry.size, wasWellUsed: line.window.take(entry.size), sentAt: undefined })
    // Parties share a sending, unless that would put it before one that this party waits for already.
    if (offer.step === undefined || offer.step.number < place.lastStep) {
      const step = { number: ++this.#steps, job, names: [name] }
      offer.step = step
      this.#packing.sendInTurn(entry.topic, job, (parcel) => this.#send(offer, step, parcel))
    } else offer.step.names.push(name)
    place.lastStep = offer.step.number
    return undefined
  }

  #readyFor(offer: Offer<Content> | undefined): Job<Content> | undefined {
    const parcel = offer?.parcel
    return parcel !== undefined && this.options.packer.isFresh(parcel) ? { isDone: true, parcel } : undefined
  }

  #send(offer: Offer<Content>, step: { names: string[] }, parcel: Packed<Content>): void {
    const { clock, packer, send } = this.options
    if (offer.step === step) offer.step = undefined
    if (this.byKey.get(offer.key) !== offer) return
    const now = monotonic(clock)
    const names = step.names.filter((name) => {
      const awaited = offer.awaited.get(name)
      if (awaited === undefined || awaited.sentAt !== undefined) return false
      awaited.sentAt = now
      return true
    })
    send(offer, parcel !== undefined && packer.isFresh(parcel) ? parcel : undefined, names)
  }
}
