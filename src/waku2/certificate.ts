import { createPrivateKey, X509Certificate } from 'node:crypto'
import { createSecureContext, type SecureContext } from 'node:tls'
import { messageOf, UserError } from '../base/errors.js'
import { readTextFile } from '../base/text.js'

interface Pair {
  context: SecureContext
  validUntil: number
}

/** The certificate and key of the secure WebSocket port, from two PEM files. */
export class Certificate {
  #pair: Pair

  constructor(
    private readonly certPath: string,
    private readonly keyPath: string,
  ) {
    this.#pair = this.#read()
  }

  get context(): SecureContext {
    return this.#pair.context
  }

  /** Milliseconds since 1970. */
  get validUntil(): number {
    return this.#pair.validUntil
  }

  /** New connections get what the files now hold. If that is wrong, it throws, and the old pair stays. */
  reload(): void {
    this.#pair = this.#read()
  }

  #read(): Pair {
    const cert = readTextFile(this.certPath, 'the certificate')
    const key = readTextFile(this.keyPath, "the certificate's key")
    try {
      if (cert === '' || key === '') throw new Error('a file is empty')
      const context = createSecureContext({ cert, key })
      const certificate = new X509Certificate(cert)
      // OpenSSL compares the two only if they are of the same kind, such as RSA.
      if (!certificate.checkPrivateKey(createPrivateKey(key))) throw new Error('the key belongs to another certificate')
      return { context, validUntil: Date.parse(certificate.validTo) }
    } catch (error) {
      throw new UserError(
        `${this.certPath} and ${this.keyPath} are not a certificate and its key in PEM: ${messageOf(error)}`,
      )
    }
  }
}
