import { X509Certificate } from 'node:crypto'
import { Server } from 'node:https'
import { createSecureContext } from 'node:tls'
import type { Listener, Transport } from '@libp2p/interface'
import { type WebSocketsComponents, webSockets } from '@libp2p/websockets'
import { messageOf, UserError } from '../base/errors.js'
import { readTextFile } from '../base/text.js'

/** The certificate and key of the secure WebSocket port, from two PEM files. */
export class Certificate {
  #pair: { cert: string; key: string }
  readonly #listeners: Listener[] = []

  constructor(
    private readonly certPath: string,
    private readonly keyPath: string,
  ) {
    this.#pair = this.#read()
  }

  /** Milliseconds since 1970. */
  get validUntil(): number {
    return Date.parse(new X509Certificate(this.#pair.cert).validTo)
  }

  /** New connections get what the files now hold. If that is wrong, it throws, and the old pair stays. */
  reload(): void {
    this.#pair = this.#read()
    // The library has no public way to this.
    for (const server of this.#listeners.map((listener): unknown => Reflect.get(listener, 'https')))
      if (server instanceof Server) server.setSecureContext(this.#pair)
  }

  transport(): (components: WebSocketsComponents) => Transport {
    return (components) => {
      const transport = webSockets({ https: this.#pair })(components)
      const createListener = transport.createListener.bind(transport)
      transport.createListener = (options) => {
        const listener = createListener(options)
        this.#listeners.push(listener)
        return listener
      }
      return transport
    }
  }

  #read(): { cert: string; key: string } {
    const pair = {
      cert: readTextFile(this.certPath, 'the certificate'),
      key: readTextFile(this.keyPath, "the certificate's key"),
    }
    try {
      createSecureContext(pair)
      if (pair.cert === '' || pair.key === '') throw new Error('a file is empty')
    } catch (error) {
      throw new UserError(
        `${this.certPath} and ${this.keyPath} are not a certificate and its key in PEM: ${messageOf(error)}`,
      )
    }
    return pair
  }
}
