import type { Connection, Libp2p, Stream } from '@libp2p/interface'
import type { Clock } from '../base/clock.js'
import { causeOf } from '../base/errors.js'
import type { Logger } from '../base/log.js'
import { MAX_REQUEST_STREAMS } from './exchange.js'
import { SUBSCRIBE_PROTOCOL } from './filter/wire.js'
import { type BasicServices, timeOf } from './host.js'
import { Link } from './link.js'
import { answerMetadata, METADATA_PROTOCOL, type Metadata, requestMetadata } from './metadata/index.js'
import { PEER_EXCHANGE_PROTOCOL } from './peer-exchange/wire.js'
import { ReadBudget } from './read-budget.js'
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
  onIdentified(link: Link): void
  onEnd(link: Link): void
  onTime(time: number, link: Link): void
}

type Host = Pick<Libp2p<BasicServices>, 'addEventListener' | 'handle' | 'peerStore' | 'services'>

/** Serves one stream. If it rejects, the stream is aborted. */
export type Serve = (stream: Stream, link: Link) => Promise<void>

// A second connection within this time is from both sides dialling at once.
const TWIN_TIME = 1000
// For all peers together.
const MAX_HALF_SENT = 64 * 2 ** 20
const TOO_MANY_PEERS = 'refused a v2 peer; raise --max-v2-peers to admit more'

/** Turns libp2p's connections into one Link a peer, and learns what each peer is. */
export class Links {
  readonly byId = new Map<string, Link>()
  stopping = false
  readonly #budget: ReadBudget

  constructor(private readonly options: LinksOptions) {
    this.#budget = new ReadBudget(MAX_HALF_SENT, (peer) =>
      options.log.warn('v2 peers have too many half-sent requests; the one with most loses its oldest', { peer }),
    )
  }

  async watch(host: Host, handlers: ReadonlyMap<string, Serve>): Promise<void> {
    const { network, log } = this.options
    host.addEventListener('connection:open', ({ detail }) => this.#onOpen(host, detail))
    host.addEventListener('connection:close', ({ detail }) => this.#onClose(host, detail))
    const serveMetadata: Serve = (stream, link) =>
      this.#learn(link.connection, answerMetadata(stream, network, link.account))
    for (const [protocol, serve] of new Map([[METADATA_PROTOCOL, serveMetadata], ...handlers])) {
      const onStream = async (stream: Stream, connection: Connection): Promise<void> => {
        const link = this.byId.get(connection.remotePeer.toString())
        if (link === undefined) return stream.abort(new Error('it is no peer'))
        await serve(stream, link).catch((error: unknown) => {
          stream.abort(new Error('the stream has failed'))
          log.debug('a v2 stream was broken off', { peer: link.id, protocol, cause: causeOf(error) })
        })
      }
      await host.handle(protocol, onStream, { maxInboundStreams: MAX_REQUEST_STREAMS })
    }
  }

  /** Ends the links whose connections libp2p has not reported as closed. */
  endAll(): void {
    for (const link of this.byId.values()) this.#end(link)
  }

  #onOpen(host: Host, connection: Connection): void {
    const { log, network, isStatic, maxPeers, maxLightClients } = this.options
    const id = connection.remotePeer.toString()
    const known = this.byId.get(id)
    if (this.stopping) return
    if (known !== undefined && known.age() < TWIN_TIME) {
      known.connections.push(connection)
      return
    }
    // A peer dials again when it has lost the old connection, which we may not have noticed.
    if (known !== undefined) this.#end(known, 'it has connected again')
    if (
      !isStatic(id) &&
      [...this.byId.keys()].filter((other) => !isStatic(other)).length >= maxPeers + maxLightClients
    ) {
      log.info(TOO_MANY_PEERS, { peer: id })
      connection.abort(new Error('too many peers'))
      return
    }
    const { notesProtocol, clock, pingInterval } = this.options
    const account = this.#budget.accountOf(id)
    const link = new Link(connection, {
      notesProtocol,
      clock,
      log,
      pingInterval,
      account,
      isStatic: () => isStatic(id),
    })
    this.byId.set(id, link)
    log[isStatic(id) ? 'info' : 'debug']('v2 peer connected', { peer: id, address: link.host })
    void this.#identify(host, link)
    void this.#learn(connection, requestMetadata(connection, network))
  }

  #onClose(host: Host, connection: Connection): void {
    const link = this.byId.get(connection.remotePeer.toString())
    if (link?.connections.includes(connection)) this.#end(link)
    if (!this.stopping && !this.byId.has(connection.remotePeer.toString()))
      host.peerStore.delete(connection.remotePeer).catch(() => {})
  }

  #end(link: Link, reason?: string): void {
    const { log, onEnd } = this.options
    this.byId.delete(link.id)
    link.dropped ??= reason
    link.onEnd()
    onEnd(link)
    if (this.stopping) return
    // Our streams may have been on any of them.
    for (const connection of link.connections) connection.abort(new Error('the link has ended'))
    log[link.isStatic || link.dropped ? 'info' : 'debug']('v2 peer disconnected', {
      peer: link.id,
      reason: link.dropped,
    })
  }

  async #identify(host: Host, link: Link): Promise<void> {
    const { notesProtocol, takesNotes, onTime, onIdentified } = this.options
    const found = await host.services.identify.identify(link.connection).catch(() => undefined)
    link.client = found?.agentVersion?.slice(0, 200) ?? ''
    link.takesNotes ??= takesNotes() && found?.protocols.includes(notesProtocol) === true
    link.relays = found?.protocols.includes(RELAY_PROTOCOL) ?? true
    link.exchangesPeers = found?.protocols.includes(PEER_EXCHANGE_PROTOCOL) === true
    link.offersFilter = found?.protocols.includes(SUBSCRIBE_PROTOCOL) === true
    this.#leaveIfFull(link)
    link.onIdentified()
    const time = found && timeOf(found)
    if (time !== undefined) onTime(time, link)
    if (link.isOpen) onIdentified(link)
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
