import type { Socket } from 'node:net'
import { FrameWriter, type OpenFrame } from './frames.js'
import type { Secrets } from './handshake.js'

// A smaller frame is cheaper to hash alone, and to copy than to write in parts.
const LARGE = 2048

/**
 * Writes one connection's frames. A large one waits, until the current task ends, for one of another connection:
 * a batch goes to several peers in a row, and two MACs cost a third less side by side.
 */
export class FrameOutput {
  static #waiting: { output: FrameOutput; frame: OpenFrame } | undefined
  readonly #writer: FrameWriter

  constructor(
    private readonly socket: Socket,
    secrets: Secrets,
  ) {
    this.#writer = new FrameWriter(secrets)
  }

  send(code: number, body: Uint8Array): void {
    this.flush()
    const frame = this.#writer.begin(code, body)
    const partner = FrameOutput.#waiting
    if (body.length < LARGE) this.#writeAlone(frame)
    else if (partner === undefined) {
      FrameOutput.#waiting = { output: this, frame }
      queueMicrotask(() => this.flush())
    } else {
      FrameOutput.#waiting = undefined
      frame.hash.updateWith(frame.bulk, partner.frame.hash, partner.frame.bulk)
      partner.output.#write(partner.frame)
      this.#write(frame)
    }
  }

  /** Writes this connection's waiting frame, if there is one. */
  flush(): void {
    const waiting = FrameOutput.#waiting
    if (waiting?.output !== this) return
    FrameOutput.#waiting = undefined
    this.#writeAlone(waiting.frame)
  }

  #writeAlone(frame: OpenFrame): void {
    frame.hash.update(frame.bulk)
    this.#write(frame)
  }

  #write(frame: OpenFrame): void {
    if (!this.socket.writable) return
    const parts = frame.finish()
    this.socket.cork()
    for (const part of frame.bulk.length < LARGE ? [Buffer.concat(parts)] : parts) this.socket.write(part)
    this.socket.uncork()
  }
}
