// The protocol on which waku-bridge daemons talk to each other: one stream each way, of length-prefixed packets.
import { setImmediate as nextTurn } from 'node:timers/promises'
import type { Connection, Stream } from '@libp2p/interface'
import { decode } from 'it-length-prefixed'
import { pushable } from 'it-pushable'
import { asBuffer } from '../base/bytes.js'
import { sha256 } from '../crypto/sha256.js'
import { prefixed } from './exchange.js'

/** Bridges on different pubsub topics have nothing to tell each other. */
export function notesProtocol(pubsubTopic: string): string {
  return `/waku-bridge/notes/1.0.0/${sha256(pubsubTopic).toString('hex', 0, 4)}`
}

export class NoteWriter {
  readonly #out = pushable<Uint8Array>()
  #pushed = 0

  constructor(connection: Connection, protocol: string, onFailure: () => void) {
    connection
      .newStream(protocol)
      .then((stream) => stream.sink(this.#out))
      .catch(onFailure)
  }

  get unwritten(): number {
    return this.#out.readableLength
  }

  get written(): number {
    return this.#pushed - this.unwritten
  }

  send(packet: Uint8Array): void {
    const frame = prefixed(packet)
    this.#pushed += frame.length
    this.#out.push(frame)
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
