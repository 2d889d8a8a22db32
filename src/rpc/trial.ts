import { attempt, MalformedError } from '../base/errors.js'
import { beginTurn } from '../base/turn.js'
import { Envelope } from '../envelope/envelope.js'
import { decryptPayload, type OpenedPayload } from '../envelope/payload.js'
import type { Opener } from './opener.js'

type Opened = OpenedPayload | undefined

/** One envelope on its way past the filters. Those with the same key share one decryption. */
export class Trial {
  /** True once this envelope has held the event loop for long enough. */
  readonly isTurnOver = beginTurn()
  readonly #bySymKey = new Map<string, Opened>()
  readonly #byPrivateKey = new Map<string, Promise<Opened>>()
  #isKept = false

  constructor(public envelope: Envelope) {}

  /** For a try that has to wait: the envelope's bytes are a view of a whole packet. */
  keep(): void {
    if (!this.#isKept) this.envelope = new Envelope(Buffer.from(this.envelope.rlp))
    this.#isKept = true
  }

  openWith(symKey: Uint8Array, keyName: string): Opened {
    if (!this.#bySymKey.has(keyName)) {
      const opened = attempt(() => decryptPayload(this.envelope.data, { symKey }))
      this.#bySymKey.set(keyName, opened instanceof MalformedError ? undefined : opened)
    }
    return this.#bySymKey.get(keyName)
  }

  openOn(opener: Opener, privateKey: Uint8Array, keyName: string): Promise<Opened> {
    const opening = this.#byPrivateKey.get(keyName) ?? opener.open(this.envelope.data, privateKey)
    this.#byPrivateKey.set(keyName, opening)
    return opening
  }
}
