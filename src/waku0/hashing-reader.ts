import { Envelope, PacketReader } from '../envelope/envelope.js'
import { batch } from '../keccak/batch.js'
import type { Keccak } from '../keccak/index.js'

// Leaves room in a batch for each envelope's nonce, and for the one that crosses this limit.
const GROUP_SIZE = (3 * batch.bytes.length) / 4

/** Gives the envelopes of a Messages packet. It reads a group ahead, since many are cheaper to hash together. */
export class HashingReader implements Iterator<Envelope, void> {
  readonly #reader: PacketReader
  #group: Envelope[] = []
  #given = 0
  #absorbed = 0
  /** Thrown once the good envelopes before it have been given. */
  #failure: unknown

  /** `packetHash` absorbs the packet as it is read, so that a large one holds nobody up. */
  constructor(
    private readonly packet: Buffer,
    private readonly needsHash: (envelope: Envelope) => boolean,
    private readonly packetHash: Keccak | undefined,
  ) {
    this.#reader = new PacketReader(packet)
  }

  next(): IteratorResult<Envelope, void> {
    if (this.#given === this.#group.length && this.#failure === undefined) this.#readGroup()
    if (this.#given < this.#group.length) return { done: false, value: this.#group[this.#given++] }
    if (this.#failure !== undefined) throw this.#failure
    return { done: true, value: undefined }
  }

  #readGroup(): void {
    const reader = this.#reader
    const end = reader.offset + GROUP_SIZE
    const group: Envelope[] = []
    try {
      while (group.length < batch.maxSpans && reader.offset < end) {
        const envelope = reader.next()
        if (envelope === undefined) break
        group.push(envelope)
      }
    } catch (error) {
      this.#failure = error
    }
    if (group.length > 0) Envelope.weighAll(group)
    // One that is too large for a batch may be refused before anybody hashes it.
    const needed = group.filter((envelope) => envelope.rlp.length < GROUP_SIZE && this.needsHash(envelope))
    if (needed.length > 0) Envelope.hashAll(needed)
    this.packetHash?.update(this.packet.subarray(this.#absorbed, reader.offset))
    this.#absorbed = reader.offset
    this.#group = group
    this.#given = 0
  }
}
