// The protocol on which waku-bridge daemons talk to each other: one stream each way, of length-prefixed packets.
import { setImmediate as nextTurn } from 'node:timers/promises'
import type { Connection, Stream } from '@libp2p/interface'
import { decode } from 'it-length-prefixed'
import { pushable } from 'it-pushable'
import { asBuffer } from '../base/bytes.js'
import { encodeVarint } from './protobuf.js'

export const NOTES_PROTOCOL = '/waku-bridge/notes/1.0.0'

const MAX_UNSENT = 4 * 2 ** 20

export class NoteWriter {
  readonly #out = pushable<Uint8Array>()

  constructor(connection: Connection, onFailure: () => void) {
    connection
      .newStream(NOTES_PROTOCOL)
      .then((stream) => stream.sink(this.#out))
      .catch(onFailure)
  }

  /** False if the peer is too far behind. */
  send(packet: Uint8Array): boolean {
    if (this.#out.readableLength > MAX_UNSENT) return false
    this.#out.push(Buffer.concat([encodeVarint(packet.length), packet]))
    return true
  }

  end(): void {
    this.#out.end()
  }
}

export async function readNotes(stream: Stream, maxSize: number, onPacket: (packet: Buffer) => void): Promise<void> {
  for await (const packet of decode(stream.source, { maxDataLength: maxSize })) {
    onPacket(asBuffer(packet.subarray()))
    await nextTurn()
  }
}
