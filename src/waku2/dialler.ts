import type { Multiaddr } from '@multiformats/multiaddr'
import type { Clock } from '../base/clock.js'
import { UserError } from '../base/errors.js'
import type { Logger } from '../base/log.js'
import { createResolver } from '../base/net.js'
import { type Connect, keepConnected, type StaticPeer } from '../base/redial.js'
import { peerIdIn, peerNameOf, resolveMultiaddr } from './address.js'
import type { Link } from './link.js'

export interface DiallerOptions {
  clock: Clock
  log: Logger
  nameServers: readonly string[]
  /** By peer id. */
  links: ReadonlyMap<string, Link>
  ownId(): string
  /** Undefined if the connection has closed at once. */
  connect(address: Multiaddr): Promise<Link | undefined>
  onChange(): void
}

// A relay does not keep for us what it gets between its start and our return, so we try to be back first.
const RESTART_TIME = 20_000

/** Dials peers by their addresses, and keeps the static ones connected. */
export class Dialler {
  /** By peer id, or by a dnsaddr that names none. */
  readonly staticPeers = new Map<string, StaticPeer & { id: string | undefined }>()
  readonly #staticIds = new Set<string>()
  readonly #unreachable = new Set<string>()

  constructor(private readonly options: DiallerOptions) {}

  isStatic(peerId: string): boolean {
    return this.#staticIds.has(peerId)
  }

  /** Known of static peers only. */
  wasUnreachable(peerId: string): boolean {
    return this.#unreachable.has(peerId)
  }

  stop(): void {
    for (const peer of this.staticPeers.values()) peer.stop()
  }

  /** `addresses` are those of one peer, and take the place of any that it had. */
  addStatic(addresses: readonly Multiaddr[]): void {
    const { links, ownId, clock, log, onChange } = this.options
    const [name, id] = [peerNameOf(addresses), peerIdIn(addresses[0])]
    const address = addresses.join(' ')
    // Redundant bridges often share one list of peers, which names each of them.
    if (id === ownId() || this.staticPeers.get(name)?.address === address) return
    this.staticPeers.get(name)?.stop()
    if (id !== undefined) this.#staticIds.add(id)
    const stayConnected: Connect = async () => {
      const link = links.get(id ?? '') ?? (await this.dial(addresses, true))
      // A dnsaddr need not name its peer.
      Object.assign(this.staticPeers.get(name) ?? {}, { id: link.id })
      return { ended: link.ended.then(() => link.dropped ?? 'connection closed') }
    }
    this.staticPeers.set(name, Object.assign(keepConnected(address, stayConnected, clock, log, RESTART_TIME), { id }))
    onChange()
  }

  /** Makes the static peers of `before` those of `after`. */
  changeStatic(before: readonly Multiaddr[][], after: readonly Multiaddr[][]): void {
    for (const addresses of after) this.addStatic(addresses)
    const kept = new Set(after.map(peerNameOf))
    for (const name of before.map(peerNameOf)) {
      const peer = this.staticPeers.get(name)
      if (peer === undefined || kept.has(name)) continue
      peer.stop()
      this.staticPeers.delete(name)
      this.#staticIds.delete(peer.id ?? '')
      this.options.links.get(peer.id ?? '')?.drop('it is no static peer any more')
      this.options.onChange()
    }
  }

  /** Connects to one peer, at the first of its addresses that works. `allows` judges each after its DNS look-up. */
  async dial(
    addresses: readonly Multiaddr[],
    isStatic = false,
    allows?: (address: Multiaddr) => boolean,
  ): Promise<Link> {
    const { nameServers, connect } = this.options
    const resolver = createResolver(nameServers)
    const resolvesHosts = nameServers.length > 0 || allows !== undefined
    const lookUps = await Promise.allSettled(addresses.map((each) => resolveMultiaddr(each, resolver, resolvesHosts)))
    const found = lookUps.flatMap((each) => (each.status === 'fulfilled' ? each.value : []))
    let failure: unknown =
      lookUps.find((each) => each.status === 'rejected')?.reason ?? new UserError('no address to dial')
    for (const address of found.filter((each) => allows?.(each) ?? true)) {
      if (isStatic) this.#staticIds.add(peerIdIn(address) ?? '')
      try {
        const link = await connect(address)
        if (link !== undefined) return link
        failure = new UserError('the connection closed at once')
      } catch (error) {
        if (isStatic) this.#unreachable.add(peerIdIn(address) ?? '')
        failure = error
      }
    }
    throw failure
  }
}
