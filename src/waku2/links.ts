import type { Connection, Libp2p } from '@libp2p/interface'
import type { Clock } from '../base/clock.js'
import { causeOf } from '../base/errors.js'
import type { Logger } from '../base/log.js'
import { hostOf } from './address.js'
import { type BasicServices, timeOf } from './host.js'
import { Link } from './link.js'
import { answerMetadata, METADATA_PROTOCOL, type Metadata, requestMetadata } from './metadata/index.js'
import { PEER_EXCHANGE_PROTOCOL } from './peer-exchange/wire.js'
import type { WakuRelay } from './relay/gossip.js'
import type { Answer } from './relay/outlet.js'
import { RELAY_PROTOCOL } from './relay/protocol.js'
import type { Network } from './sharding.js'

export interface LinksOptions {
  network: Network
  notesProtocol: string
  clock: Clock
  log: Logger
  maxPeers: number
  /** Beside those. With 0, a light client counts as a peer. */
  maxLightClients: number
  /** In milliseconds. */
  pingInterval: number
  isStatic(peerId: string): boolean
  takesNotes(): boolean
  onChange(): void
  onTime(time: number, link: Link): void
  onAnswer(id: string, answer: Answer, link: Link): void
}

export type RelayHost = Libp2p<BasicServices & { relay: WakuRelay }>

// A second connection within this time is from both sides dialling at once.
const TWIN_TIME = 1000
// Asking a peer what it has costs a ping and two frames, up to five times a second.
const ASKED_FIRST = 8
const TOO_MANY_PEERS = 'refused a v2 peer; raise --max-v2-peers to admit more'

/** Turns libp2p's connections into one Link a peer, and learns what each peer is. */
export class Links {
  readonly byId = new Map<string, Link>()
  stopping = false
  #askedFirst = new Set<string>()

  constructor(private readonly options: LinksOptions) {}

  async watch(host: RelayHost): Promise<void> {
    host.addEventListener('connection:open', ({ detail }) => this.#onOpen(host, detail))
    host.addEventListener('connection:close', ({ detail }) => this.#onClose(host, detail))
    await host.handle(METADATA_PROTOCOL, ({ stream, connection }) =>
      this.#learn(connection, answerMetadata(stream, this.options.network)),
    )
  }

  #onOpen(host: RelayHost, connection: Connection): void {
    const { log, network, isStatic, maxPeers, maxLightClients, onAnswer } = this.options
    const id = connection.remotePeer.toString()
    const known = this.byId.get(id)
    if (this.stopping) return
    if (known !== undefined && known.age() < TWIN_TIME) {
      known.connections.push(connection)
      return
    }
    // A peer dials again when it has lost the old connection, which we may not have noticed.
    if (known !== undefined) this.#end(host, known, 'it has connected again')
    if (
      !isStatic(id) &&
      [...this.byId.keys()].filter((other) => !isStatic(other)).length >= maxPeers + maxLightClients
    ) {
      log.info(TOO_MANY_PEERS, { peer: id })
      connection.abort(new Error('too many peers'))
      return
    }
    const link: Link = new Link(connection, {
      ...this.options,
      relay: host.services.relay,
      isAskedFirst: () => this.#askedFirst.has(id),
      onAnswer: (messageId, answer) => onAnswer(messageId, answer, link),
    })
    this.byId.set(id, link)
    this.#rank()
    log[isStatic(id) ? 'info' : 'debug']('v2 peer connected', { peer: id, address: hostOf(connection.remoteAddr) })
    void this.#identify(host, link)
    void this.#learn(connection, requestMetadata(connection, network))
  }

  #onClose(host: RelayHost, connection: Connection): void {
    const link = this.byId.get(connection.remotePeer.toString())
    if (link?.connections.includes(connection)) this.#end(host, link)
    if (!this.stopping && !this.byId.has(connection.remotePeer.toString()))
      host.peerStore.delete(connection.remotePeer).catch(() => {})
  }

  #end(host: RelayHost, link: Link, reason?: string): void {
    const { log, isStatic, onChange } = this.options
    this.byId.delete(link.id)
    link.dropped ??= reason
    link.onEnd()
    if (this.stopping) return
    // Gossipsub's stream may have been on any of them, and a fresh start is the only way to a new one.
    for (const connection of link.connections) connection.abort(new Error('the link has ended'))
    host.services.relay.forget(link.connection.remotePeer)
    this.#rank()
    log[isStatic(link.id) || link.dropped ? 'info' : 'debug']('v2 peer disconnected', {
      peer: link.id,
      reason: link.dropped,
    })
    onChange()
  }

  /** Static peers first, then those that have been there longest. */
  #rank(): void {
    const { isStatic } = this.options
    const relays = [...this.byId.values()].filter(({ relays }) => relays !== false)
    const ids = relays.map(({ id }) => id).sort((a, b) => Number(isStatic(b)) - Number(isStatic(a)))
    this.#askedFirst = new Set(ids.slice(0, ASKED_FIRST))
  }

  async #identify(host: RelayHost, link: Link): Promise<void> {
    const { notesProtocol, takesNotes, onTime, onChange } = this.options
    const found = await host.services.identify.identify(link.connection).catch(() => undefined)
    link.client = found?.agentVersion?.slice(0, 200) ?? ''
    link.takesNotes ??= takesNotes() && found?.protocols.includes(notesProtocol) === true
    link.relays = found?.protocols.includes(RELAY_PROTOCOL) ?? true
    link.exchangesPeers = found?.protocols.includes(PEER_EXCHANGE_PROTOCOL) === true
    if (!link.relays) this.#rank()
    this.#leaveIfFull(link)
    link.onIdentified()
    const time = found && timeOf(found)
    if (time !== undefined) onTime(time, link)
    onChange()
  }

  /** Only identify tells which of the two limits applies. */
  #leaveIfFull(link: Link): void {
    const { isStatic, maxPeers, maxLightClients, log } = this.options
    if (maxLightClients === 0 || isStatic(link.id)) return
    const alike = [...this.byId.values()].filter(({ id, relays }) => relays === link.relays && !isStatic(id))
    if (alike.length <= (link.relays ? maxPeers : maxLightClients)) return
    log.info(link.relays ? TOO_MANY_PEERS : 'refused a light client; raise --max-light-clients to admit more', {
      peer: link.id,
    })
    link.drop('too many peers')
  }

  /** A peer without the metadata protocol may stay. One that names another cluster may not. */
  async #learn(connection: Connection, exchange: Promise<Metadata>): Promise<void> {
    const { log, network } = this.options
    const peer = connection.remotePeer.toString()
    const link = this.byId.get(peer)
    try {
      const metadata = await exchange
      const known = link?.metadata !== undefined
      if (link !== undefined) link.metadata = metadata
      if (metadata.clusterId === undefined || metadata.clusterId === network.clusterId) {
        if (
          !known &&
          metadata.shards.length > 0 &&
          network.shards.length > 0 &&
          !network.shards.some((shard) => metadata.shards.includes(shard))
        ) {
          log.info('a v2 peer is not on our shard; check --shard', {
            peer,
            ourShard: network.shards[0],
            peerShards: metadata.shards.slice(0, 16).join(),
          })
        }
        return
      }
      log.warn('a v2 peer is on another cluster; check --cluster-id', {
        peer,
        ourCluster: network.clusterId,
        peerCluster: metadata.clusterId,
      })
      await connection.close()
    } catch (error) {
      log.debug('no metadata from a v2 peer', { peer, cause: causeOf(error) })
    }
  }
}
