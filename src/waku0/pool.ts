import { listHeader } from '../base/rlp.js'
import type { Envelope } from '../envelope/envelope.js'
import type { Topic } from '../envelope/topic.js'
import { ByteStore } from './byte-store.js'
import { EnvelopeIndex } from './envelope-index.js'
import { SlotHeap, SlotSet, withRoom } from './slots.js'

/** What an envelope costs beside its own bytes: its place in the index and in the arrays below, and room to grow. */
export const ENVELOPE_OVERHEAD = 200

/** Slot 0 holds no envelope. It is both ends of the ring of slots, which is in order of arrival. */
export const ANCHOR = 0

/** Says whether an envelope may go to a peer, by its node id, or to a part of this process, by its name. */
export type Gate = (name: string) => boolean

/** The live envelopes, each in a numbered slot. None has an object of its own, so the garbage collector has no work here. */
export class Pool {
  /** For the slots whose envelope began at this node, its key. */
  readonly own = new Map<number, string>()
  /** Slots whose envelope the node's keeper has not taken. */
  readonly unkept = new SlotSet()
  /** For the few slots whose envelope is not for everybody. */
  readonly gates = new Map<number, Gate>()
  readonly #index = new EnvelopeIndex()
  readonly #bytes = new ByteStore()
  readonly #free: number[] = []
  readonly #byExpiry = new SlotHeap()
  readonly #byPow = new SlotHeap()
  #topics = new Uint32Array(1)
  #ttls = new Uint32Array(1)
  #serials = new Float64Array(1)
  #lastSerial = 0
  #next = new Int32Array(1)
  #previous = new Int32Array(1)
  #memory = 0

  /** `onRemove` is called while the slot is still readable. */
  constructor(
    private readonly maxMemory: number,
    private readonly onRemove: (slot: number) => void,
  ) {}

  get size(): number {
    return this.#index.size
  }

  get memory(): number {
    return this.#memory
  }

  slotOf(envelope: Envelope): number | undefined {
    return this.#index.find(envelope)
  }

  next(slot: number): number {
    return this.#next[slot]
  }

  previous(slot: number): number {
    return this.#previous[slot]
  }

  topic(slot: number): Topic {
    return this.#topics[slot]
  }

  pow(slot: number): number {
    return this.#byPow.value(slot)
  }

  expiry(slot: number): number {
    return this.#byExpiry.value(slot)
  }

  ttl(slot: number): number {
    return this.#ttls[slot]
  }

  length(slot: number): number {
    return this.#bytes.length(slot)
  }

  rlp(slot: number): Buffer {
    const rlp = Buffer.allocUnsafe(this.length(slot))
    this.#bytes.copy([slot], rlp, 0)
    return rlp
  }

  /** The slots that are in use now, in order of arrival, and a test of whether one still has the same envelope. */
  snapshot(): { slots: Int32Array; isUnchanged(slot: number): boolean } {
    const [slots, last] = [new Int32Array(this.size), this.#lastSerial]
    for (let at = 0, slot = this.next(ANCHOR); slot !== ANCHOR; slot = this.next(slot)) slots[at++] = slot
    return { slots, isUnchanged: (slot) => this.#serials[slot] <= last }
  }

  admits(slot: number, name: string): boolean {
    return this.gates.size === 0 || this.gates.get(slot)?.(name) !== false
  }

  /** Makes an envelope the latest, so that every feed comes to it again. */
  moveToEnd(slot: number): void {
    this.#link(this.previous(slot), this.next(slot))
    this.#link(this.previous(ANCHOR), slot)
    this.#link(slot, ANCHOR)
  }

  /** Makes room by dropping envelopes with less PoW. Undefined if that is not enough. */
  add(envelope: Envelope, pow: number): number | undefined {
    const cost = envelope.rlp.length + ENVELOPE_OVERHEAD
    if (cost > this.maxMemory) return undefined
    while (this.#memory + cost > this.maxMemory) {
      const weakest = this.#byPow.first
      // A newcomer loses a tie. Otherwise two full pools could hand the same envelopes back and forth.
      if (weakest === undefined || this.pow(weakest) >= pow) return undefined
      this.#remove(weakest)
    }
    const slot = this.#free.pop() ?? this.size + 1
    if (slot === this.#topics.length) this.#grow(slot)
    this.#index.add(slot, envelope)
    this.#bytes.add(slot, envelope.rlp)
    this.#topics[slot] = envelope.topic
    this.#ttls[slot] = envelope.ttl
    this.#serials[slot] = ++this.#lastSerial
    this.#byExpiry.add(slot, envelope.expiry)
    this.#byPow.add(slot, pow)
    this.#link(this.previous(ANCHOR), slot)
    this.#link(slot, ANCHOR)
    this.#memory += cost
    return slot
  }

  /** Drops up to `most` envelopes that expired before `now`, in Unix seconds. Returns whether that was all of them. */
  expire(now: number, most = Infinity): boolean {
    for (let count = 0; count < most; count++) {
      const slot = this.#byExpiry.first
      if (slot === undefined || this.expiry(slot) >= now) return true
      this.#remove(slot)
    }
    return false
  }

  /** The RLP of a Messages packet. */
  encode(slots: readonly number[]): Buffer {
    const length = slots.reduce((sum, slot) => sum + this.length(slot), 0)
    const header = listHeader(length)
    const packet = Buffer.allocUnsafe(header.length + length)
    this.#bytes.copy(slots, packet, header.copy(packet))
    return packet
  }

  #grow(slot: number): void {
    this.#topics = withRoom(this.#topics, slot, Uint32Array)
    this.#ttls = withRoom(this.#ttls, slot, Uint32Array)
    this.#serials = withRoom(this.#serials, slot, Float64Array)
    this.#next = withRoom(this.#next, slot, Int32Array)
    this.#previous = withRoom(this.#previous, slot, Int32Array)
  }

  #link(first: number, second: number): void {
    this.#next[first] = second
    this.#previous[second] = first
  }

  #remove(slot: number): void {
    this.onRemove(slot)
    this.#memory -= this.length(slot) + ENVELOPE_OVERHEAD
    this.#index.delete(slot)
    this.#bytes.delete(slot)
    this.#serials[slot] = Infinity
    this.#byExpiry.delete(slot)
    this.#byPow.delete(slot)
    this.own.delete(slot)
    this.unkept.delete(slot)
    this.gates.delete(slot)
    this.#link(this.previous(slot), this.next(slot))
    this.#free.push(slot)
  }
}
