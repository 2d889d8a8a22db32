import type { Socket } from 'node:net'
import { plainAddress } from '../../base/net.js'

const MAX_WAITING = 256
const HANDSHAKE_TIME = 10_000
// A handshake takes less than 2 kB. A peer's first streams may come in the same read as its end.
const MAX_HANDSHAKE_BYTES = 256 * 1024

export interface Ticket {
  /** Aborts when the socket is turned away. */
  readonly signal: AbortSignal
  /** Counts what has been read. */
  onChunk(chunk: Uint8Array): void
  /** The peer has proved its id. */
  admit(): void
}

/** Bounds the sockets that have been accepted and have not finished their handshakes, in number, time and bytes. */
export class Gate {
  /** What turns each socket away, oldest first, with the socket's address. */
  readonly #waiting = new Map<() => void, string>()

  enter(socket: Socket): Ticket {
    const aborting = new AbortController()
    const turnAway = (): void => {
      if (!leave()) return
      aborting.abort(new Error('the handshake was not finished'))
      socket.destroy()
    }
    const leave = (): boolean => {
      clearTimeout(timer)
      return this.#waiting.delete(turnAway)
    }
    const timer = setTimeout(turnAway, HANDSHAKE_TIME)
    socket.on('error', () => {}).once('close', turnAway)
    this.#waiting.set(turnAway, plainAddress(socket.remoteAddress))
    if (this.#waiting.size > MAX_WAITING) this.#makeRoom()
    let bytes = 0
    return {
      signal: aborting.signal,
      onChunk({ length }) {
        bytes += length
        if (bytes > MAX_HANDSHAKE_BYTES) turnAway()
      },
      admit: leave,
    }
  }

  close(): void {
    for (const turnAway of this.#waiting.keys()) turnAway()
  }

  /** The oldest socket of the address that has most goes. Refusing the newest would let silent sockets lock all out. */
  #makeRoom(): void {
    const counts = new Map<string, number>()
    for (const address of this.#waiting.values()) counts.set(address, (counts.get(address) ?? 0) + 1)
    const most = Math.max(...counts.values())
    const [turnAway] = [...this.#waiting].find(([, address]) => counts.get(address) === most) ?? []
    turnAway?.()
  }
}
