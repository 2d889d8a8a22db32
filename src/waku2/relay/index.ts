// 11/WAKU2-RELAY: gossipsub under Waku's protocol id and rules.
import type { Stream } from '@libp2p/interface'
import { BoundedMap } from '../../base/bounded-map.js'
import { EMPTY } from '../../base/bytes.js'
import type { Clock } from '../../base/clock.js'
import type { Logger } from '../../base/log.js'
import { isLoopback } from '../../base/net.js'
import { isOnlooker } from '../../base/version.js'
import { sha256Key } from '../../crypto/sha256.js'
import type { Link } from '../link.js'
import { type BackOff, BackOffs } from './back-offs.js'
import { Gatherer } from './gatherer.js'
import { Gossip } from './gossip.js'
import { type Answer, TOO_FAR_BEHIND } from './outlet.js'
import { RelayPeer } from './peer.js'
import { RestartWait } from './restart-wait.js'
import { type OwnMessage, ownMessage } from './rpc.js'
import { Seen } from './seen.js'
import { SizeLimit } from './size-limit.js'
import { type Rules, type Validity, validate } from './validator.js'

export interface RelayOptions extends Rules {
  maxMessageSize: number
  /** In milliseconds. */
  restartWait: number
  clock: Clock
  log: Logger
  /** Whether a dial to that peer has failed. */
  wasUnreachable(peerId: string): boolean
  /** A message that is new to this node, whether or not it is passed on. */
  onMessage(validity: Validity, data: Uint8Array, from: Link | undefined, pubsubTopic: string): void
  onAnswer(id: string, answer: Answer, link: Link): void
  onPublished(pubsubTopic: string): void
  /** Peers, their topics or their meshes may have changed. */
  onChange(): void
}

// Go peers put several messages into one frame, up to 1 MiB.
const LEAST_FRAME_LIMIT = 2 ** 20 + 2 ** 16
// Asking a peer what it has costs a ping and two frames, up to five times a second.
const ASKED_FIRST = 8
const REMEMBERED_PEERS = 1000
const STATIC_BONUS = 100
// As in gossipsub's own score: beyond this many peers at one address, each loses the weight times the excess squared.
const SHARED_ADDRESS = { allowed: 10, weight: 5 }

/** Relays messages among all peers, and sends our own to the peers that we choose. */
export class Relay {
  readonly gossip: Gossip
  readonly backOffs: BackOffs
  /** By peer id, oldest first. */
  readonly #peers = new Map<string, RelayPeer>()
  /** What outlasts a connection, by peer id. */
  readonly #known = new BoundedMap<string, { limit: SizeLimit; restartWait: RestartWait }>(REMEMBERED_PEERS)
  readonly #seen: Seen
  readonly #gatherer = new Gatherer()
  readonly #pubsubTopics: ReadonlySet<string>
  /** Who waits in `deliver`, by message id. */
  readonly #publishers = new Map<string, Set<(answer: Answer, link: Link) => void>>()
  #askedFirst = new Set<string>()

  constructor(private readonly options: RelayOptions) {
    const { clock, network, onChange } = options
    this.#pubsubTopics = new Set(network.pubsubTopics)
    this.#seen = new Seen(clock)
    this.backOffs = new BackOffs(clock)
    this.gossip = new Gossip({
      pubsubTopics: network.pubsubTopics,
      bonusOf: (peerId) => this.#bonusOf(peerId),
      validate: (peerId, pubsubTopic, data) => this.#validate(peerId, pubsubTopic, data),
      onHeartbeat: () => {
        this.#seen.sweep()
        // Time alone changes whether a peer is trusted, and whether a GRAFT counts.
        onChange()
      },
    })
  }

  /** The back-offs that would hold if this node stopped now. */
  get backOffsAtStop(): BackOff[] {
    return [...this.backOffs.list(), ...[...this.#peers.values()].flatMap(({ mesh }) => mesh.backOffsAtEnd)]
  }

  peerOf({ id }: Link): RelayPeer | undefined {
    return this.#peers.get(id)
  }

  /** The peers that a message can be sent to now. */
  subscribersOf(pubsubTopic: string): RelayPeer[] {
    return [...this.#peers.values()].filter((peer) => peer.takes(pubsubTopic))
  }

  /**
   * The peers by which we hear the network on a topic, if one of them has us in its mesh. Where we have chosen relays, no
   * other peer counts: it may hear the network only through us.
   */
  sourcesOn(pubsubTopic: string): RelayPeer[] {
    const all = this.subscribersOf(pubsubTopic).filter(({ link }) => !isOnlooker(link.client))
    const chosen = all.filter(({ link }) => link.isChosen && !link.takesNotes)
    return chosen.length > 0 ? chosen : all
  }

  /** To be called once it is known what the peer is. */
  add(link: Link): RelayPeer {
    const { clock, log, maxMessageSize, network, wasUnreachable, onMessage, onChange } = this.options
    const { id } = link
    const present = this.#peers.get(id)
    if (present !== undefined) return present
    const hasComeBack = this.#known.has(id) || wasUnreachable(id)
    const { limit, restartWait } = this.#known.getOrCreate(id, () => ({
      limit: new SizeLimit(clock),
      restartWait: new RestartWait(clock, this.options.restartWait, onChange),
    }))
    const isFullRelay = link.software === 'nwaku' || link.software === 'go-waku'
    restartWait.onConnection(isFullRelay && hasComeBack && !limit.endedInTrial)
    limit.onConnection()
    const peer = new RelayPeer(link, {
      pubsubTopics: this.#pubsubTopics,
      maxFrameSize: Math.max(LEAST_FRAME_LIMIT, 2 * maxMessageSize),
      clock,
      log,
      gossip: this.gossip,
      gatherer: this.#gatherer,
      seen: this.#seen,
      backOffs: this.backOffs,
      limit,
      restartWait,
      isAskedFirst: () => this.#askedFirst.has(id),
      onAnswer: (messageId, answer) => this.#onAnswer(messageId, answer, link),
      onOversizeFrame: () => onMessage({ is: 'too-large', message: undefined }, EMPTY, link, network.pubsubTopic),
      onChange,
    })
    this.#peers.set(id, peer)
    link.watch(peer.writer)
    this.#rank()
    return peer
  }

  remove(link: Link): void {
    const peer = this.#peers.get(link.id)
    if (peer?.link !== link) return
    this.#peers.delete(link.id)
    peer.end(link.dropped ?? 'the connection has ended')
    this.#rank()
  }

  async read(stream: Stream, link: Link): Promise<void> {
    await link.identified
    if (!link.isOpen) throw new Error('the link has ended')
    await this.add(link).read(stream)
  }

  hasSeen(data: Uint8Array): boolean {
    return this.#seen.has(sha256Key(data))
  }

  /** Readies an encoded WakuMessage for `send`. From here on it is not new to this node. */
  adopt(data: Uint8Array, pubsubTopic: string): OwnMessage & { isNew: boolean } {
    const { id, frame } = ownMessage(pubsubTopic, data)
    return { id, pubsubTopic, frame, isNew: this.#seen.add(id) }
  }

  /** Each peer's answer goes to `onAnswer`. */
  send(message: OwnMessage, links: readonly Link[]): void {
    // It may have been adopted longer ago than ids are kept.
    this.#seen.add(message.id)
    const sent = links.filter((link) => this.peerOf(link)?.send(message))
    if (sent.length > 0) this.options.onPublished(message.pubsubTopic)
  }

  /** Somebody has answered for the message, so the other peers need not all be asked. */
  release({ id }: OwnMessage): void {
    for (const { outlet } of this.#peers.values()) outlet.release(id)
  }

  /** Publishes an encoded WakuMessage. Resolves with the first peer's answer that it has it, or else with the last. */
  deliver(data: Uint8Array, pubsubTopic: string): Promise<Answer> {
    const links = this.subscribersOf(pubsubTopic).map(({ link }) => link)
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

  #onAnswer(id: string, answer: Answer, link: Link): void {
    if (!answer.has && answer.reason === TOO_FAR_BEHIND) link.onTooFarBehind()
    for (const publisher of this.#publishers.get(id) ?? []) publisher(answer, link)
    this.options.onAnswer(id, answer, link)
  }

  /** Static peers first, then those that have been there longest. */
  #rank(): void {
    const links = [...this.#peers.values()].map(({ link }) => link)
    links.sort((a, b) => Number(b.isStatic) - Number(a.isStatic))
    this.#askedFirst = new Set(links.slice(0, ASKED_FIRST).map(({ id }) => id))
  }

  #bonusOf(peerId: string): number {
    const link = this.#peers.get(peerId)?.link
    if (link?.isStatic) return STATIC_BONUS
    if (link === undefined || isLoopback(link.host)) return 0
    const excess =
      [...this.#peers.values()].filter((other) => other.link.host === link.host).length - SHARED_ADDRESS.allowed
    return excess > 0 ? -SHARED_ADDRESS.weight * excess ** 2 : 0
  }

  #validate(peerId: string, pubsubTopic: string, data: Uint8Array): 'accept' | 'ignore' | 'reject' {
    const { clock, onMessage } = this.options
    // It may have become one of our own since its frame was read.
    if (!this.#seen.add(sha256Key(data))) return 'ignore'
    const peer = this.#peers.get(peerId)
    const validity = validate(this.options, pubsubTopic, data, clock.now())
    onMessage(validity, data, peer?.link, pubsubTopic)
    if (validity.is === 'valid') return 'accept'
    // The operator has chosen static peers.
    if (validity.is === 'too-large' || validity.isBlameless || peer?.link.isStatic) return 'ignore'
    peer?.onInvalidMessage()
    return 'reject'
  }
}
