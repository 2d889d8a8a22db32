// The protocol on which waku-bridge daemons talk to each other: one stream each way, with a packet in each frame.
import type { Connection, Stream } from '@libp2p/interface'
import { MalformedError } from '../base/errors.js'
import { sha256 } from '../crypto/sha256.js'
import { prefixed, readFrames } from './frames.js'
import { Output } from './output.js'
import type { Account } from './read-budget.js'

// Beside one message of the largest size.
const NOTES_SIZE = 2 ** 20
// Each bridge has the first, and all share the second.
const UNSENT_NOTES = { own: 4 * 2 ** 20, shared: 32 * 2 ** 20 }

/** Bridges on different pubsub topics have nothing to tell each other. */
export function notesProtocol(pubsubTopic: string): string {
  return `/waku-bridge/notes/1.0.0/${sha256(pubsubTopic).toString('hex', 0, 4)}`
}

export function hasRoomForNotes(to: { unsentNotes: number }, all: Iterable<{ unsentNotes: number }>): boolean {
  if (to.unsentNotes < UNSENT_NOTES.own) return true
  return [...all].reduce((sum, { unsentNotes }) => sum + unsentNotes, 0) < UNSENT_NOTES.shared
}

export class NoteWriter {
  #output: Output | undefined
  /** What was sent before the stream had opened. */
  readonly #early: Buffer[] = []
  #earlyBytes = 0

  constructor(connection: Connection, protocol: string, onFailure: () => void) {
    connection.newStream(protocol).then((stream) => {
      this.#output = new Output(stream, onFailure)
      this.#output.send(Buffer.concat(this.#early.splice(0)))
    }, onFailure)
  }

  get unwritten(): number {
    return this.#output?.unwritten ?? this.#earlyBytes
  }

  get written(): number {
    return this.#output?.written ?? 0
  }

  send(packet: Uint8Array): void {
    const frame = prefixed(packet)
    if (this.#output !== undefined) this.#output.send(frame)
    else {
      this.#early.push(frame)
      this.#earlyBytes += frame.length
    }
  }
}

export function readNotes(
  stream: Stream,
  { maxMessageSize, account }: { maxMessageSize: number; account: Account | undefined },
  onPacket: (packet: Buffer) => void,
): Promise<void> {
  const maxSize = maxMessageSize + NOTES_SIZE
  return readFrames(stream, { maxSize, account }, ({ bytes, isTooLarge }) => {
    if (isTooLarge) throw new MalformedError(`expected notes of at most ${maxSize} bytes`)
    onPacket(bytes)
  })
}
