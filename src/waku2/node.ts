import './polyfill.js'
import { EventEmitter } from 'node:events'
import { type Connection, type Message, type PeerId, TopicValidatorResult } from '@libp2p/interface'
import type { Multiaddr } from '@multiformats/multiaddr'
import type { Clock } from '../base/clock.js'
import { attempt, causeOf, MalformedError, UserError } from '../base/errors.js'
import type { Logger } from '../base/log.js'
import { createResolver } from '../base/net.js'
import { type Connect, DIAL_TIMEOUT, keepConnected, type StaticPeer } from '../base/redial.js'
import { Tally } from '../base/tally.js'
import { hostOf, peerIdIn, resolveMultiaddr } from './address.js'
import { createHost, type Host, type Listening } from './host.js'
import { Link } from './link.js'
import { DEFAULT_MAX_MESSAGE_SIZE, decodeWakuMessage, flawOf, frameSize, type WakuMessage } from './message.js'
import { answerMetadata, METADATA_PROTOCOL, type Metadata, requestMetadata } from './metadata.js'
import { Receipts } from './receipts.js'
import type { Network } from './sharding.js'

export interface V2NodeOptions {
  key: Buffer
  network: Network
  clock: Clock
  log: Logger
  /** Without it, the node only dials. */
  listening?: Listening
  /** 150 KiB by default, counted with the gossipsub frame. */
  maxMessageSize?: number
  /** 100 by default. Static peers always have a place. */
  maxPeers?: number
  /** In seconds; 10 by default. */
  pingInterval?: number
  /** The system's by default. */
  nameServers?: readonly string[]
}

export interface V2NodeEvents {
  /** A new and valid message from a peer, with the bytes that it came in. */
  message: [message: WakuMessage, data: Uint8Array]
  tooLarge: []
  /** The subscribed peers may have changed. */
  audience: []
}

/** A full Waku v2 relay node on one pubsub topic. */
export class V2Node extends EventEmitter<V2NodeEvents> {
  readonly links = new Map<string, Link>()
  readonly traffic = new Tally(['received', 'published', 'invalid', 'too-large'])
  readonly #staticIds = new Set<string>()
  readonly #redials: StaticPeer[] = []
  readonly #stopping = new AbortController()
  readonly #receipts: Receipts
  readonly #maxMessageSize: number
  readonly #maxPeers: number
  #host: Host | undefined

  constructor(private readonly options: V2NodeOptions) {
    super()
    this.#maxMessageSize = options.maxMessageSize ?? DEFAULT_MAX_MESSAGE_SIZE
    this.#maxPeers = options.maxPeers ?? 100
    this.#receipts = new Receipts(
      options.clock,
      (id) => this.links.get(id)?.receipt() ?? Promise.reject(new Error('gone')),
    )
  }

  get network(): Network {
    return this.options.network
  }

  /** TCP first, each ending in /p2p/<id>. */
  get multiaddrs(): string[] {
    const all = this.#host?.getMultiaddrs().map(String) ?? []
    return [...all.filter((address) => !address.includes('/ws/')), ...all.filter((address) => address.includes('/ws/'))]
  }

  /** The ids of the peers that are subscribed to our pubsub topic. */
  get subscribers(): string[] {
    return this.#host?.services.relay.isStarted() ? this.#host.services.relay.takers() : []
  }

  async start(): Promise<void> {
    const { key, listening, network } = this.options
    const onAudience = (): void => void this.emit('audience')
    const host = await createHost(key, listening, this.#maxPeers, {
      pubsubTopic: network.pubsubTopic,
      maxMessageSize: this.#maxMessageSize,
      isStatic: (id) => this.isStatic(id),
      onStream: onAudience,
    })
    this.#host = host
    const { relay } = host.services
    relay.topicValidators.set(network.pubsubTopic, (from, message) => this.#validate(from, message))
    relay.addEventListener('subscription-change', onAudience)
    // A score can rise above the threshold without an event.
    relay.addEventListener('gossipsub:heartbeat', onAudience)
    host.addEventListener('connection:open', ({ detail }) => this.#onOpen(host, detail))
    host.addEventListener('connection:close', ({ detail }) => this.#onClose(host, detail))
    host.addEventListener('peer:identify', ({ detail }) => {
      const link = this.links.get(detail.peerId.toString())
      if (link !== undefined) link.client = detail.agentVersion?.slice(0, 200) ?? ''
    })
    await host.handle(METADATA_PROTOCOL, ({ stream, connection }) =>
      this.#learn(connection, answerMetadata(stream, network)),
    )
    await host.start()
    relay.subscribe(network.pubsubTopic)
  }

  async stop(): Promise<void> {
    this.#stopping.abort()
    for (const peer of this.#redials) peer.stop()
    await this.#host?.stop()
    for (const link of this.links.values()) link.onEnd()
  }

  isStatic(peerId: string): boolean {
    return this.#staticIds.has(peerId)
  }

  fits(messageSize: number): boolean {
    return frameSize(this.network.pubsubTopic, messageSize) <= this.#maxMessageSize
  }

  addStatic(address: Multiaddr): void {
    const id = peerIdIn(address)
    // Redundant bridges often share one list of peers, which names each of them.
    if (id === this.#host?.peerId.toString()) return
    if (id !== undefined) this.#staticIds.add(id)
    const stayConnected: Connect = async () => {
      const link = this.links.get(id ?? '') ?? (await this.dial([address], true))
      return { ended: link.ended.then(() => link.dropped ?? 'connection closed') }
    }
    this.#redials.push(keepConnected(address.toString(), stayConnected, this.options.clock, this.options.log))
  }

  /** Connects to one peer, at the first of its addresses that works. */
  async dial(addresses: readonly Multiaddr[], isStatic = false): Promise<Link> {
    const { nameServers = [] } = this.options
    const resolver = createResolver(nameServers)
    let failure: unknown = new UserError('no address to dial')
    for (const address of (
      await Promise.all(addresses.map((each) => resolveMultiaddr(each, resolver, nameServers.length > 0)))
    ).flat()) {
      if (isStatic) this.#staticIds.add(peerIdIn(address) ?? '')
      try {
        const connection = await this.#host?.dial(address, { signal: AbortSignal.timeout(DIAL_TIMEOUT) })
        const link = this.links.get(String(connection?.remotePeer))
        if (link !== undefined) return link
        failure = new UserError('the connection closed at once')
      } catch (error) {
        failure = error
      }
    }
    throw failure
  }

  /** Publishes an encoded WakuMessage. True once a peer has received it; false if that is in doubt. */
  async publish(data: Uint8Array): Promise<boolean> {
    const recipients = this.#stopping.signal.aborted ? [] : ((await this.#host?.services.relay.send(data)) ?? [])
    if (recipients.length === 0) return false
    this.traffic.add('published')
    return this.#receipts.reached(recipients)
  }

  #validate(from: PeerId, { data }: Message): TopicValidatorResult {
    // Its sender may belong to a network with a higher limit, so it is not blamed.
    if (!this.fits(data.length)) {
      this.traffic.add('too-large')
      this.emit('tooLarge')
      return TopicValidatorResult.Ignore
    }
    const message = attempt(() => decodeWakuMessage(data))
    const flaw = message instanceof MalformedError ? message.message : flawOf(message)
    if (message instanceof MalformedError || flaw !== undefined) {
      this.traffic.add('invalid')
      this.options.log.info('rejected an invalid v2 message', { peer: from.toString(), detail: flaw })
      return TopicValidatorResult.Reject
    }
    this.traffic.add('received')
    this.emit('message', message, data)
    return TopicValidatorResult.Accept
  }

  #onOpen(host: Host, connection: Connection): void {
    const { clock, log, pingInterval = 10, network } = this.options
    const id = connection.remotePeer.toString()
    if (this.links.has(id)) return
    if (
      !this.isStatic(id) &&
      [...this.links.keys()].filter((other) => !this.isStatic(other)).length >= this.#maxPeers
    ) {
      log.info('refused a v2 peer; raise --max-v2-peers to admit more', { peer: id })
      connection.abort(new Error('too many peers'))
      return
    }
    this.links.set(id, new Link(connection, { ...host.services, clock, pingInterval: pingInterval * 1000 }))
    log[this.isStatic(id) ? 'info' : 'debug']('v2 peer connected', { peer: id, address: hostOf(connection.remoteAddr) })
    void this.#learn(connection, requestMetadata(connection, network))
  }

  #onClose(host: Host, connection: Connection): void {
    const { remotePeer } = connection
    const link = this.links.get(remotePeer.toString())
    if (link !== undefined && link.connection !== connection) return
    this.links.delete(remotePeer.toString())
    link?.onEnd()
    if (this.#stopping.signal.aborted) return
    // Gossipsub's stream may have been on this connection, and a fresh start is the only way to a new one.
    for (const other of host.getConnections(remotePeer)) other.abort(new Error('its twin has closed'))
    host.peerStore.delete(remotePeer).catch(() => {})
    if (link === undefined) return
    this.options.log[this.isStatic(link.id) || link.dropped ? 'info' : 'debug']('v2 peer disconnected', {
      peer: link.id,
      reason: link.dropped,
    })
    this.emit('audience')
  }

  /** A peer without the metadata protocol may stay. One that names another cluster may not. */
  async #learn(connection: Connection, exchange: Promise<Metadata>): Promise<void> {
    const { log, network } = this.options
    const peer = connection.remotePeer.toString()
    const link = this.links.get(peer)
    try {
      const metadata = await exchange
      const known = link?.metadata !== undefined
      if (link !== undefined) link.metadata = metadata
      if (metadata.clusterId === undefined || metadata.clusterId === network.clusterId) {
        if (!known && metadata.shards.length > 0 && network.shards.some((shard) => !metadata.shards.includes(shard))) {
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
