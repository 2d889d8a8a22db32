import type { Duplex } from 'node:stream'
import type { AbortOptions } from '@libp2p/interface'
import { AbstractMultiaddrConnection, type AbstractMultiaddrConnectionInit, type SendResult } from '@libp2p/utils'
import type { ByteList } from '../frames.js'

// After this much from one peer, all other work gets a turn. TCP holds the peer back meanwhile, with either muxer.
const BYTES_PER_TURN = 64 * 1024

/** A TCP socket or a WebSocket, as libp2p wants it. */
export class SocketConnection extends AbstractMultiaddrConnection {
  #readInTurn = 0

  constructor(
    private readonly socket: Duplex,
    init: AbstractMultiaddrConnectionInit,
  ) {
    super(init)
    socket.on('data', (chunk: Buffer) => this.#onChunk(chunk))
    socket.on('drain', () => this.safeDispatchEvent('drain'))
    socket.on('error', (error) => this.abort(error))
    socket.on('end', () => socket.destroy())
    socket.on('close', () => this.onTransportClosed())
  }

  /** In one piece, since each write is a system call. */
  sendData(data: ByteList): SendResult {
    return { sentBytes: data.byteLength, canSendMore: this.socket.write(Buffer.concat([...data])) }
  }

  sendClose({ signal }: AbortOptions = {}): Promise<void> {
    return new Promise((resolve) => {
      if (this.socket.destroyed) return resolve()
      signal?.addEventListener('abort', () => this.socket.destroy())
      this.socket.once('close', resolve).end(() => this.socket.destroy())
    })
  }

  sendReset(): void {
    this.socket.destroy()
  }

  sendPause(): void {
    this.socket.pause()
  }

  sendResume(): void {
    this.socket.resume()
  }

  #onChunk(chunk: Buffer): void {
    this.#readInTurn += chunk.length
    if (this.#readInTurn >= BYTES_PER_TURN) {
      this.#readInTurn = 0
      this.socket.pause()
      setImmediate(() => this.readStatus !== 'paused' && this.socket.resume())
    }
    this.onData(chunk)
  }
}
