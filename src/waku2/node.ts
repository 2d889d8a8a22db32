import './polyfill.js'
import { EventEmitter } from 'node:events'
import type { GossipSubComponents } from '@chainsafe/libp2p-gossipsub'
import { type Connection, type Message, type PeerId, type Stream, TopicValidatorResult } from '@libp2p/interface'
import type { Multiaddr } from '@multiformats/multiaddr'
import type { Clock } from '../base/clock.js'
import { attempt, causeOf, MalformedError, UserError } from '../base/errors.js'
import type { Logger } from '../base/log.js'
import { createResolver } from '../base/net.js'
import { type Connect, DIAL_TIMEOUT, keepConnected, type StaticPeer } from '../base/redial.js'
import { Tally } from '../base/tally.js'
import { isOnlooker } from '../base/version.js'
import { peerIdIn, peerNameOf, resolveMultiaddr } from './address.js'
import { MAX_REQUEST_STREAMS } from './exchange.js'
import { BASIC_SERVICES, createHost, DEFAULT_MAX_PEERS, type Listening } from './host.js'
import type { Link } from './link.js'
import { Links, type RelayHost } from './links.js'
import { decodeWakuMessage, frameSize, isEmpty, type WakuMessage } from './message.js'
import { notesProtocol, readNotes } from './notes.js'
import { type OwnMessage, ownMessage } from './relay/frames.js'
import { WakuRelay } from './relay/gossip.js'
import { type Answer, TOO_FAR_BEHIND } from './relay/outlet.js'
import { flawOn, latenessOn, messageSizeOf, type Network } from './sharding.js'

export interface V2NodeOptions {
  key: Buffer
  network: Network
  clock: Clock
  log: Logger
  /** Our agent version, if it is not the daemon's. */
  client?: string
  /** Without it, the node only dials. */
  listening?: Listening
  /** Bridges exchange notes if they have the same. The network's first by default. */
  notesTopic?: string
  /** The cluster's by default, counted with the gossipsub frame. */
  maxMessageSize?: number
  /** 100 by default. Static peers always have a place. */
  maxPeers?: number
  /** Beside those; none by default. */
  maxLightClients?: number
  /** In seconds; 10 by default. */
  pingInterval?: number
  /** The system's by default. */
  nameServers?: readonly string[]
}

export interface V2NodeEvents {
  /** A new and valid message from a peer, with the bytes that it came in. */
  message: [message: WakuMessage, data: Uint8Array, from: Link | undefined, pubsubTopic: string]
  /** The same, from another bridge that has sent it across, or from a light client. */
  handover: [message: WakuMessage, pubsubTopic: string]
  /** A message that is not relayed, though its sender is not to blame. */
  ignored: [
    reason: 'too-large' | 'empty',
    message: WakuMessage | undefined,
    from: Link | undefined,
    pubsubTopic: string,
  ]
  /** About a message of our own, by its id. */
  answer: [id: string, answer: Answer, link: Link]
  /** From another bridge. A listener's MalformedError ends the connection. */
  notes: [packet: Buffer, link: Link]
  /** A peer's own time of day, in milliseconds since 1970. */
  time: [time: number, link: Link]
  /** The subscribed peers may have changed. */
  peers: []
}

// Beside one message of the largest size.
const NOTES_SIZE = 2 ** 20
// Each bridge has the first, and all share the second.
const UNSENT_NOTES = { own: 4 * 2 ** 20, shared: 32 * 2 ** 20 }

/** A full Waku v2 relay node. */
export class V2Node extends EventEmitter<V2NodeEvents> {
  readonly traffic = new Tally(['received', 'published', 'invalid', 'too-large'])
  /** By pubsub topic. */
  readonly trafficOn: ReadonlyMap<string, Tally<'received' | 'published'>>
  /** By peer id, or by a dnsaddr that names none. */
  readonly staticPeers = new Map<string, StaticPeer & { id: string | undefined }>()
  /** Set by a bridge, before the node starts. */
  takesNotes = false
  readonly #staticIds = new Set<string>()
  readonly maxMessageSize: number
  readonly #links: Links
  readonly #notesProtocol: string
  readonly #longestTopic: string
  /** Who waits in `deliver`, by message id. */
  readonly #publishers = new Map<string, Set<(answer: Answer, link: Link) => void>>()
  readonly #handlers = new Map<string, (stream: Stream, link: Link) => Promise<void>>()
  #host: RelayHost | undefined

  constructor(private readonly options: V2NodeOptions) {
    super()
    this.maxMessageSize = options.maxMessageSize ?? messageSizeOf(options.network.clusterId)
    this.trafficOn = new Map(options.network.pubsubTopics.map((topic) => [topic, new Tally(['received', 'published'])]))
    this.#notesProtocol = notesProtocol(options.notesTopic ?? options.network.pubsubTopic)
    this.#longestTopic = options.network.pubsubTopics.reduce((a, b) => (b.length > a.length ? b : a))
    this.#links = new Links({
      ...options,
      notesProtocol: this.#notesProtocol,
      maxPeers: options.maxPeers ?? DEFAULT_MAX_PEERS,
      maxLightClients: options.maxLightClients ?? 0,
      pingInterval: (options.pingInterval ?? 10) * 1000,
      isStatic: (id) => this.isStatic(id),
      takesNotes: () => this.takesNotes,
      onChange: () => this.emit('peers'),
      onTime: (time, link) => this.emit('time', time, link),
      onAnswer: (id, answer, link) => {
        if (!answer.has && answer.reason === TOO_FAR_BEHIND) this.#onTooFarBehind(link)
        for (const publisher of this.#publishers.get(id) ?? []) publisher(answer, link)
        this.emit('answer', id, answer, link)
      },
    })
  }

  get network(): Network {
    return this.options.network
  }

  /** By peer id. */
  get links(): ReadonlyMap<string, Link> {
    return this.#links.byId
  }

  /** TCP first, each ending in /p2p/<id>. */
  get multiaddrs(): string[] {
    const all = this.#host?.getMultiaddrs().map(String) ?? []
    const isWebSocket = (address: string): boolean => /\/wss?\//.test(address)
    return [...all.filter((address) => !isWebSocket(address)), ...all.filter(isWebSocket)]
  }

  /** The ids of the peers that are subscribed to any of our pubsub topics, once it is known what they are. */
  get subscribers(): string[] {
    return [...new Set(this.network.pubsubTopics.flatMap((topic) => this.subscribersOf(topic)))]
  }

  get id(): string {
    return this.#host?.peerId.toString() ?? ''
  }

  subscribersOf(pubsubTopic: string): string[] {
    const relay = this.#host?.services.relay
    return relay?.isStarted()
      ? relay.subscribers(pubsubTopic).filter((id) => this.links.get(id)?.takesNotes !== undefined)
      : []
  }

  /** Serves a protocol. To be called before the node starts. */
  handle(protocol: string, serve: (stream: Stream, link: Link) => Promise<void>): void {
    this.#handlers.set(protocol, serve)
  }

  async start(): Promise<void> {
    const { pubsubTopics } = this.network
    const onChange = (): void => void this.emit('peers')
    const host = await createHost(this.options, {
      ...BASIC_SERVICES,
      relay: (components: GossipSubComponents) =>
        new WakuRelay(components, {
          pubsubTopics,
          maxMessageSize: this.maxMessageSize,
          isStatic: (id) => this.isStatic(id),
          linkOf: (id) => this.links.get(id),
          onStream: onChange,
        }),
    })
    this.#host = host
    const { relay } = host.services
    for (const topic of pubsubTopics) relay.topicValidators.set(topic, (from, message) => this.#validate(from, message))
    relay.addEventListener('subscription-change', onChange)
    // A score can rise above the threshold without an event.
    relay.addEventListener('gossipsub:heartbeat', onChange)
    await this.#links.watch(host)
    if (this.takesNotes)
      await host.handle(this.#notesProtocol, ({ stream, connection }) => this.#readNotes(stream, connection))
    for (const [protocol, serve] of this.#handlers) {
      await host.handle(
        protocol,
        ({ stream, connection }) => {
          const link = this.links.get(connection.remotePeer.toString())
          if (link === undefined) return stream.abort(new Error('it is no peer'))
          serve(stream, link).catch((error: unknown) =>
            this.options.log.debug('a v2 request was broken off', { peer: link.id, protocol, cause: causeOf(error) }),
          )
        },
        { maxInboundStreams: MAX_REQUEST_STREAMS },
      )
    }
    await host.start()
    for (const topic of pubsubTopics) relay.subscribe(topic)
  }

  async stop(): Promise<void> {
    this.#links.stopping = true
    for (const peer of this.staticPeers.values()) peer.stop()
    await this.#host?.stop()
    for (const link of this.links.values()) link.onEnd()
  }

  isStatic(peerId: string): boolean {
    return this.#staticIds.has(peerId)
  }

  fits(messageSize: number): boolean {
    return frameSize(this.#longestTopic, messageSize) <= this.maxMessageSize
  }

  /** Tells local listeners of a new message that has come by another way than the relay. */
  onHandover(pubsubTopic: string, message: WakuMessage): void {
    this.#count('received', pubsubTopic)
    this.emit('handover', message, pubsubTopic)
  }

  /** `addresses` are those of one peer, and take the place of any that it had. */
  addStatic(addresses: readonly Multiaddr[]): void {
    const [name, id] = [peerNameOf(addresses), peerIdIn(addresses[0])]
    const address = addresses.join(' ')
    // Redundant bridges often share one list of peers, which names each of them.
    if (id === this.id || this.staticPeers.get(name)?.address === address) return
    this.staticPeers.get(name)?.stop()
    if (id !== undefined) this.#staticIds.add(id)
    const stayConnected: Connect = async () => {
      const link = this.links.get(id ?? '') ?? (await this.dial(addresses, true))
      // A dnsaddr need not name its peer.
      Object.assign(this.staticPeers.get(name) ?? {}, { id: link.id })
      return { ended: link.ended.then(() => link.dropped ?? 'connection closed') }
    }
    const peer = keepConnected(address, stayConnected, this.options.clock, this.options.log)
    this.staticPeers.set(name, Object.assign(peer, { id }))
    this.emit('peers')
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
      this.links.get(peer.id ?? '')?.drop('it is no static peer any more')
      this.emit('peers')
    }
  }

  /** Connects to one peer, at the first of its addresses that works. `allows` judges each after its DNS look-up. */
  async dial(
    addresses: readonly Multiaddr[],
    isStatic = false,
    allows?: (address: Multiaddr) => boolean,
  ): Promise<Link> {
    const { nameServers = [] } = this.options
    const resolver = createResolver(nameServers)
    const resolvesHosts = nameServers.length > 0 || allows !== undefined
    const lookUps = await Promise.allSettled(addresses.map((each) => resolveMultiaddr(each, resolver, resolvesHosts)))
    const found = lookUps.flatMap((each) => (each.status === 'fulfilled' ? each.value : []))
    let failure: unknown =
      lookUps.find((each) => each.status === 'rejected')?.reason ?? new UserError('no address to dial')
    for (const address of found.filter((each) => allows?.(each) ?? true)) {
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

  /** Readies an encoded WakuMessage for `send`. From here on it is not new to this node. */
  adopt(data: Uint8Array, pubsubTopic: string): OwnMessage & { isNew: boolean } {
    const { id, frame } = ownMessage(pubsubTopic, data)
    return { id, pubsubTopic, frame, isNew: this.#host?.services.relay.markSeen(id) ?? false }
  }

  /** Each peer's answer comes as an event. */
  send(message: OwnMessage, links: readonly Link[]): void {
    if (links.filter(({ outlet }) => outlet.send(message)).length > 0) this.#count('published', message.pubsubTopic)
  }

  /** False if that bridge is too far behind. */
  sendNotes(packet: Uint8Array, link: Link): boolean {
    const total = (): number => [...this.links.values()].reduce((sum, { unsentNotes }) => sum + unsentNotes, 0)
    const hasRoom = link.unsentNotes < UNSENT_NOTES.own || total() < UNSENT_NOTES.shared
    if (hasRoom) link.sendNotes(packet)
    else this.#onTooFarBehind(link)
    return hasRoom
  }

  /** Publishes an encoded WakuMessage. Resolves with the first peer's answer that it has it, or else with the last. */
  deliver(data: Uint8Array, pubsubTopic = this.network.pubsubTopic): Promise<Answer> {
    const links = this.#links.stopping ? [] : this.subscribersOf(pubsubTopic).flatMap((id) => this.links.get(id) ?? [])
    const awaited = new Set(links.filter(({ client }) => !isOnlooker(client)))
    const message = this.adopt(data, pubsubTopic)
    this.send(message, links)
    if (awaited.size === 0) return Promise.resolve({ has: false, reason: 'no peer is subscribed' })
    return new Promise((resolve) => {
      const publishers = this.#publishers.get(message.id) ?? new Set()
      const onAnswer = (answer: Answer, link: Link): void => {
        if (!awaited.delete(link) || (!answer.has && awaited.size > 0)) return
        publishers.delete(onAnswer)
        if (publishers.size === 0) this.#publishers.delete(message.id)
        resolve(answer)
      }
      this.#publishers.set(message.id, publishers.add(onAnswer))
    })
  }

  /** True once a peer has the message; false if that is in doubt. */
  async publish(data: Uint8Array, pubsubTopic?: string): Promise<boolean> {
    return (await this.deliver(data, pubsubTopic)).has
  }

  #count(what: 'received' | 'published', pubsubTopic: string): void {
    this.traffic.add(what)
    this.trafficOn.get(pubsubTopic)?.add(what)
  }

  #onTooFarBehind({ id }: Link): void {
    this.options.log.warn('a v2 peer is far behind, and misses messages that quicker peers have', { peer: id })
  }

  #validate(from: PeerId, { data, topic }: Message): TopicValidatorResult {
    const peer = from.toString()
    const link = this.links.get(peer)
    const message = attempt(() => decodeWakuMessage(data))
    // Its sender may belong to a network with a higher limit, so it is not blamed.
    if (!this.fits(data.length)) {
      this.traffic.add('too-large')
      this.emit('ignored', 'too-large', message instanceof MalformedError ? undefined : message, link, topic)
      return TopicValidatorResult.Ignore
    }
    const flaw = message instanceof MalformedError ? message.message : flawOn(this.network, topic, message)
    if (message instanceof MalformedError || flaw !== undefined) {
      this.traffic.add('invalid')
      this.options.log.info('rejected an invalid v2 message', { peer, detail: flaw })
      // Go relays refuse empty fields, but others pass them on in good faith. And the operator has chosen static peers.
      const isBlameless = !(message instanceof MalformedError) && isEmpty(message)
      if (isBlameless && message.payload.length === 0) this.emit('ignored', 'empty', message, link, topic)
      return isBlameless || this.isStatic(peer) ? TopicValidatorResult.Ignore : TopicValidatorResult.Reject
    }
    const lateness = latenessOn(this.network, topic, message, this.options.clock.now())
    // It may be our own clock that is wrong.
    if (lateness !== undefined) {
      this.traffic.add('invalid')
      this.options.log.info('rejected an invalid v2 message', { peer, detail: lateness })
      return TopicValidatorResult.Ignore
    }
    this.#count('received', topic)
    this.emit('message', message, data, link, topic)
    return TopicValidatorResult.Accept
  }

  async #readNotes(stream: Stream, connection: Connection): Promise<void> {
    const link = this.links.get(connection.remotePeer.toString())
    if (link === undefined) return stream.abort(new Error('it is no peer'))
    link.takesNotes = true
    const onPacket = (packet: Buffer): void => {
      link.framesReceived++
      this.emit('notes', packet, link)
    }
    await readNotes(stream, this.maxMessageSize + NOTES_SIZE, onPacket).catch((error: unknown) =>
      link.drop(`its notes failed: ${causeOf(error)}`),
    )
  }
}
