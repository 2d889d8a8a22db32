import { type Clock, monotonic } from '../../base/clock.js'
import type { Topic } from '../../envelope/topic.js'
import type { Entry, Queue } from '../outbox/queue.js'
import type { Parcel, Party } from '../sides.js'
import type { Line, Place } from './line.js'

/** Makes the parcels of one direction. */
export interface Packer<Content> {
  /** The expected tries to seal it, if `pack` were called now. */
  workFor(entry: Entry): number
  /** Undefined if the entry has left the outbox. */
  pack(entry: Entry): Promise<Parcel<Content> | undefined>
  /** Whether it has enough of its life left to be sent. */
  isFresh(parcel: Parcel<Content>): boolean
  toBytes(parcel: Parcel<Content>): Uint8Array
  /** Undefined for what this bridge does not accept from that peer. */
  fromBytes(bytes: Uint8Array, ephemeral: boolean, from: Party): Parcel<Content> | undefined
}

/** A party's answer that is yet to come. */
export interface Awaited {
  /** Undefined if the message was handed over by another bridge, and takes no room in a window. */
  readonly line: Line | undefined
  readonly size: number
  readonly wasWellUsed: boolean
  /** On the monotonic clock. Undefined while the parcel is being packed. */
  sentAt: number | undefined
}

/** One message on its way to some parties. */
export class Offer<Content> {
  /** By name. */
  readonly awaited = new Map<string, Awaited>()
  /** With the expiry of the envelope that each was sent. */
  readonly sentTo = new Map<string, number>()
  /** The bridges that have handed it over, and wait to hear who has it. */
  readonly askers = new Set<string>()
  parcel: Parcel<Content> | undefined
  packing: Promise<Parcel<Content> | undefined> | undefined
  /** The sending that more parties can still join. */
  step: { number: number; names: string[] } | undefined
  /** As in the last handover. */
  hops = 0
  age = 0
  handedOverSize = 0

  constructor(
    readonly key: string,
    readonly topic: Topic,
  ) {}
}

export interface OffersOptions<Content> {
  clock: Clock
  packer: Packer<Content>
  /** `parcel` is undefined if none could be made. */
  send(offer: Offer<Content>, parcel: Parcel<Content> | undefined, names: string[]): void
  onError(error: unknown): void
  /** There is room to pack more. */
  wake(): void
}

/** What is being packed. */
interface Load {
  count: number
  tries: number
}

const MAX_HANDED_OVER = 32 * 2 ** 20
const OFFER_OVERHEAD = 1024
// A thread makes some millions of tries a second.
const COSTLY = 2 ** 18
const LIMITS: Record<'topic' | 'cheap' | 'costly', Load & { always: number }> = {
  // The threads go round their searches, so a topic's share of them is its share of the searches.
  topic: { count: 64, tries: 2 ** 18, always: 2 },
  cheap: { count: 256, tries: 2 ** 21, always: 0 },
  // Few enough that each is fresh when it is done.
  costly: { count: 8, tries: 2 ** 24, always: 3 },
}

function hasRoom(load: Load, limit: Load & { always: number }): boolean {
  return load.count < limit.always || (load.count < limit.count && load.tries < limit.tries)
}

/** The messages that are on their way in one direction. Several are packed at once, and each topic's go out in order. */
export class Offers<Content> {
  readonly byKey = new Map<string, Offer<Content>>()
  readonly #loads = { cheap: { count: 0, tries: 0 }, costly: { count: 0, tries: 0 } }
  readonly #topics = new WeakMap<Queue, Load & { lastSending: Promise<void> }>()
  #steps = 0
  #handedOverSize = 0

  constructor(private readonly options: OffersOptions<Content>) {}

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

  /** False if too much is being packed. */
  add(entry: Entry, queue: Queue, line: Line, place: Place): boolean {
    const { packer } = this.options
    const topic = this.#topics.get(queue) ?? { count: 0, tries: 0, lastSending: Promise.resolve() }
    this.#topics.set(queue, topic)
    const known = this.byKey.get(entry.key)
    const ready = known?.parcel !== undefined && packer.isFresh(known.parcel) ? known.parcel : undefined
    const packing = known?.packing ?? (ready ? Promise.resolve(ready) : this.#pack(entry, topic))
    if (packing === undefined) return false
    const offer = this.#open(entry.key, entry.topic)
    const { name } = line.party
    offer.awaited.set(name, { line, size: entry.size, wasWellUsed: line.window.take(entry.size), sentAt: undefined })
    // Parties share a sending, unless that would put it before one that this party waits for already.
    if (offer.step === undefined || offer.step.number < place.lastStep) {
      const step = { number: ++this.#steps, names: [] }
      offer.step = step
      offer.packing = packing
      topic.lastSending = topic.lastSending.then(async () => this.#send(offer, step, await packing))
    }
    offer.step.names.push(name)
    place.lastStep = offer.step.number
    return true
  }

  #pack(entry: Entry, topic: Load): Promise<Parcel<Content> | undefined> | undefined {
    const { packer, onError, wake } = this.options
    const tries = packer.workFor(entry)
    const kind = tries > COSTLY ? 'costly' : 'cheap'
    if (!hasRoom(topic, LIMITS.topic) || !hasRoom(this.#loads[kind], LIMITS[kind])) return undefined
    const change = (sign: number): void => {
      for (const load of [topic, this.#loads[kind]]) {
        load.count += sign
        load.tries += sign * tries
      }
    }
    change(1)
    return packer
      .pack(entry)
      .catch((error: unknown) => void onError(error))
      .then((parcel) => {
        change(-1)
        wake()
        return parcel
      })
  }

  #send(offer: Offer<Content>, step: { names: string[] }, parcel: Parcel<Content> | undefined): void {
    const { clock, packer, send, onError } = this.options
    if (offer.step === step) offer.step = offer.packing = undefined
    if (this.byKey.get(offer.key) !== offer) return
    const names = step.names.filter((name) => {
      const awaited = offer.awaited.get(name)
      if (awaited === undefined || awaited.sentAt !== undefined) return false
      awaited.sentAt = monotonic(clock)
      return true
    })
    try {
      send(offer, parcel !== undefined && packer.isFresh(parcel) ? parcel : undefined, names)
    } catch (error) {
      onError(error)
    }
  }
}
