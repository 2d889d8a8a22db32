import type { Connection } from '@libp2p/interface'
import type { Ping } from '@libp2p/ping'
import { type Cancel, type Clock, every } from '../base/clock.js'
import { Coalescer } from '../base/coalescer.js'
import { type Deferred, deferred } from '../base/deferred.js'
import { RELAY_PROTOCOL, type WakuRelay } from './gossip.js'
import type { Metadata } from './metadata.js'

export interface LinkOptions {
  relay: WakuRelay
  ping: Ping
  clock: Clock
  pingInterval: number
}

/** One connected v2 peer: keeps it alive, finds it dead, and learns what it has received. */
export class Link {
  readonly id: string
  client = ''
  metadata: Metadata | undefined
  /** Why we hung up, if we did. */
  dropped: string | undefined
  readonly #ended: Deferred<void> = deferred()
  // Peers allow one or two ping streams at a time.
  readonly #pings = new Coalescer(() => this.#ping())
  readonly #receipts = new Coalescer(() => this.#receipt())
  readonly #stopTicking: Cancel
  #hasRelayed = false

  constructor(
    readonly connection: Connection,
    private readonly options: LinkOptions,
  ) {
    this.id = connection.remotePeer.toString()
    this.#stopTicking = every(options.clock, options.pingInterval, () => this.#tick())
  }

  get ended(): Promise<void> {
    return this.#ended.promise
  }

  /** Resolves once the peer has received everything published so far. */
  receipt(): Promise<void> {
    return this.#receipts.request()
  }

  drop(reason: string): void {
    this.dropped ??= reason
    this.connection.abort(new Error(reason))
  }

  onEnd(): void {
    this.#stopTicking()
    this.#ended.resolve()
  }

  #isRelaying(): boolean {
    const open = this.connection.streams.some(
      ({ protocol, direction, writeStatus }) =>
        protocol === RELAY_PROTOCOL && direction === 'outbound' && writeStatus === 'writing',
    )
    return open && this.options.relay.streamsOutbound.has(this.id)
  }

  #tick(): void {
    // Gossipsub never opens a stream again on the same connection.
    if (this.#isRelaying()) this.#hasRelayed = true
    else if (this.#hasRelayed) this.drop('its relay stream has ended')
    void this.#pings.request()
  }

  async #withDeadline(work: (signal: AbortSignal) => Promise<void>): Promise<void> {
    const deadline = new AbortController()
    const cancel = this.options.clock.after(this.options.pingInterval, () => deadline.abort())
    await work(deadline.signal).finally(cancel)
  }

  #ping(): Promise<void> {
    const checkOpen = (): void => {
      if (this.connection.status !== 'open') throw new Error('the connection has ended')
    }
    return this.#withDeadline(async (signal) => {
      // The ping service would dial again.
      checkOpen()
      // A peer that refuses the ping protocol has answered all the same.
      await this.options.ping.ping(this.connection.remotePeer, { signal }).catch(() => {})
      if (signal.aborted) this.drop('it does not answer pings')
      checkOpen()
    })
  }

  /** All streams share one ordered connection, so an answer to a later ping means that earlier frames have arrived. */
  async #receipt(): Promise<void> {
    if (this.#isRelaying()) this.#hasRelayed = true
    else if (this.options.relay.streamsOutbound.has(this.id)) this.drop('its relay stream has ended')
    await this.#withDeadline((signal) => Promise.race([this.options.relay.drained(this.id, signal), this.ended]))
    await this.#pings.request()
    if (!this.#isRelaying()) throw new Error('the relay stream has ended')
  }
}
