import './polyfill.js'
import { EventEmitter } from 'node:events'
import type { Stream } from '@libp2p/interface'
import type { Libp2p } from 'libp2p'
import type { Clock } from '../base/clock.js'
import { causeOf } from '../base/errors.js'
import type { Logger } from '../base/log.js'
import { DIAL_TIMEOUT } from '../base/redial.js'
import { Tally } from '../base/tally.js'
import { Dialler } from './dialler.js'
import { FilterFallback } from './filter/fallback.js'
import { PUSH_PROTOCOL } from './filter/wire.js'
import { BASIC_SERVICES, createHost, DEFAULT_MAX_PEERS, type Listening } from './host.js'
import type { Link } from './link.js'
import { Links, type Serve } from './links.js'
import { frameSize, type WakuMessage } from './message.js'
import { hasRoomForNotes, notesProtocol, readNotes } from './notes.js'
import { Relay } from './relay/index.js'
import type { Answer } from './relay/outlet.js'
import { DEFAULT_RESTART_WAIT, RELAY_PROTOCOL } from './relay/protocol.js'
import { type Validity, validate } from './relay/validator.js'
import { messageSizeOf, type Network } from './sharding.js'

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
  /** In seconds: how long a relay that has restarted is given to join its meshes. */
  restartWait?: number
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

/** A full Waku v2 node. It joins the parts to one libp2p host, and tells its listeners what they hear. */
export class V2Node extends EventEmitter<V2NodeEvents> {
  readonly traffic = new Tally(['received', 'published', 'invalid', 'too-large'])
  /** By pubsub topic. */
  readonly trafficOn: ReadonlyMap<string, Tally<'received' | 'published'>>
  readonly network: Network
  readonly maxMessageSize: number
  readonly relay: Relay
  readonly dialler: Dialler
  readonly fallback: FilterFallback
  /** Set by a bridge, before the node starts. */
  takesNotes = false
  /** What to ask a filter service for, when no relay has us in its mesh. The most important first. */
  contentTopicsOn: (pubsubTopic: string) => readonly string[] = () => []
  readonly #links: Links
  readonly #notesProtocol: string
  readonly #longestTopic: string
  readonly #handlers = new Map<string, Serve>()
  #host: Libp2p | undefined

  constructor(private readonly options: V2NodeOptions) {
    super()
    const { network, clock, log } = options
    const { pubsubTopics } = network
    const onChange = (): void => {
      this.fallback.update()
      this.emit('peers')
    }
    this.network = network
    this.maxMessageSize = options.maxMessageSize ?? messageSizeOf(network.clusterId)
    this.trafficOn = new Map(pubsubTopics.map((topic) => [topic, new Tally(['received', 'published'])]))
    this.#notesProtocol = notesProtocol(options.notesTopic ?? network.pubsubTopic)
    this.#longestTopic = pubsubTopics.reduce((a, b) => (b.length > a.length ? b : a))
    this.relay = new Relay({
      network,
      fits: this.fits,
      maxMessageSize: this.maxMessageSize,
      restartWait: (options.restartWait ?? DEFAULT_RESTART_WAIT) * 1000,
      clock,
      log,
      wasUnreachable: (id) => this.dialler.wasUnreachable(id),
      onMessage: (validity, data, from, pubsubTopic) => this.#onMessage(validity, data, from, pubsubTopic),
      onAnswer: (id, answer, link) => this.emit('answer', id, answer, link),
      onPublished: (pubsubTopic) => this.#count('published', pubsubTopic),
      onChange,
    })
    this.fallback = new FilterFallback({
      pubsubTopics,
      relay: this.relay,
      clock,
      log,
      contentTopicsOn: (pubsubTopic) => this.contentTopicsOn(pubsubTopic),
      onPush: (data, from, pubsubTopic) => {
        if (!this.relay.hasSeen(data))
          this.#onMessage(validate(this, pubsubTopic, data, clock.now()), data, from, pubsubTopic)
      },
    })
    this.#links = new Links({
      network,
      clock,
      log,
      notesProtocol: this.#notesProtocol,
      maxPeers: options.maxPeers ?? DEFAULT_MAX_PEERS,
      maxLightClients: options.maxLightClients ?? 0,
      pingInterval: (options.pingInterval ?? 10) * 1000,
      isStatic: (id) => this.dialler.isStatic(id),
      takesNotes: () => this.takesNotes,
      onTime: (time, link) => this.emit('time', time, link),
      onIdentified: (link) => {
        if (link.relays) this.relay.add(link)
        onChange()
      },
      onEnd: (link) => {
        this.relay.remove(link)
        if (!this.#links.stopping) onChange()
      },
    })
    this.dialler = new Dialler({
      clock,
      log,
      nameServers: options.nameServers ?? [],
      links: this.links,
      ownId: () => this.id,
      connect: async (address) => {
        const connection = await this.#host?.dial(address, { signal: AbortSignal.timeout(DIAL_TIMEOUT) })
        return this.links.get(String(connection?.remotePeer))
      },
      onChange,
    })
    this.handle(RELAY_PROTOCOL, (stream, link) => this.relay.read(stream, link))
    this.handle(PUSH_PROTOCOL, (stream, link) => this.fallback.read(stream, link))
  }

  get id(): string {
    return this.#host?.peerId.toString() ?? ''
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

  /** The ids of the peers that are subscribed to any of our pubsub topics. */
  get subscribers(): string[] {
    return [...new Set(this.network.pubsubTopics.flatMap((topic) => this.subscribersOf(topic)))]
  }

  subscribersOf(pubsubTopic: string): string[] {
    return this.relay.subscribersOf(pubsubTopic).map(({ link }) => link.id)
  }

  readonly fits = (messageSize: number): boolean => frameSize(this.#longestTopic, messageSize) <= this.maxMessageSize

  /** Serves a protocol. To be called before the node starts. */
  handle(protocol: string, serve: Serve): void {
    this.#handlers.set(protocol, serve)
  }

  async start(): Promise<void> {
    const host = await createHost(this.options, { ...BASIC_SERVICES, gossip: this.relay.gossip.service })
    this.#host = host
    if (this.takesNotes) this.handle(this.#notesProtocol, (stream, link) => this.#readNotes(stream, link))
    await this.#links.watch(host, this.#handlers)
    await host.start()
    for (const topic of this.network.pubsubTopics) host.services.gossip.subscribe(topic)
  }

  async stop(): Promise<void> {
    this.#links.stopping = true
    this.dialler.stop()
    await this.#host?.stop()
    this.#links.endAll()
  }

  /** True once a peer has the message; false if that is in doubt. */
  async publish(data: Uint8Array, pubsubTopic = this.network.pubsubTopic): Promise<boolean> {
    return (await this.relay.deliver(data, pubsubTopic)).has
  }

  /** Tells local listeners of a new message that has come by another way than the relay. */
  onHandover(pubsubTopic: string, message: WakuMessage): void {
    this.#count('received', pubsubTopic)
    this.emit('handover', message, pubsubTopic)
  }

  /** False if that bridge is too far behind. */
  sendNotes(packet: Uint8Array, link: Link): boolean {
    const hasRoom = hasRoomForNotes(link, this.links.values())
    if (hasRoom) link.sendNotes(packet)
    else link.onTooFarBehind()
    return hasRoom
  }

  #count(what: 'received' | 'published', pubsubTopic: string): void {
    this.traffic.add(what)
    this.trafficOn.get(pubsubTopic)?.add(what)
  }

  #onMessage(validity: Validity, data: Uint8Array, from: Link | undefined, pubsubTopic: string): void {
    if (validity.is === 'valid') {
      if (!this.fallback.isFirstCopy(pubsubTopic, validity.message)) return
      this.#count('received', pubsubTopic)
      this.emit('message', validity.message, data, from, pubsubTopic)
      return
    }
    const { is, message } = validity
    this.traffic.add(is)
    if (validity.is === 'invalid')
      this.options.log.info('rejected an invalid v2 message', { peer: from?.id, detail: validity.flaw })
    if (is === 'too-large' || message?.payload.length === 0)
      this.emit('ignored', is === 'too-large' ? is : 'empty', message, from, pubsubTopic)
  }

  async #readNotes(stream: Stream, link: Link): Promise<void> {
    link.takesNotes = true
    const onPacket = (packet: Buffer): void => {
      link.framesReceived++
      this.emit('notes', packet, link)
    }
    await readNotes(stream, { maxMessageSize: this.maxMessageSize, account: link.account }, onPacket).catch(
      (error: unknown) => link.drop(`its notes failed: ${causeOf(error)}`),
    )
  }
}
