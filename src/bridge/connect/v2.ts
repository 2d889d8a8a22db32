import { BoundedMap } from '../../base/bounded-map.js'
import { type Clock, unixSeconds } from '../../base/clock.js'
import { isOnlooker } from '../../base/version.js'
import { bloomOf, fullBloom } from '../../envelope/bloom.js'
import type { Topic } from '../../envelope/topic.js'
import type { Link } from '../../waku2/link.js'
import { decodeWakuMessage, messageKey } from '../../waku2/message.js'
import type { V2Node } from '../../waku2/node.js'
import type { Bridge } from '../bridge.js'
import type { Way } from '../delivery/way.js'
import { wasAnEnvelope } from '../mapping.js'
import type { Routes } from '../routes.js'
import type { Parcel, Party, Routed, Sender, V2Side } from '../sides.js'
import { Router } from './router.js'
import { V2EndPoints, type V2Services } from './v2-end-points.js'
import type { WantedTopics } from './wanted-topics.js'

// Several times what the windows and the outlets hold.
const AWAITED_IDS = 50_000

/** The v2 node as a side. A subscribed peer takes every content topic of its shards, and so is a relay for the topics that go there. */
export class V2Connection implements V2Side {
  /** Whether relays may yet be named or discovered. */
  seeksRelays = true
  readonly #parties = new WeakMap<Link, Party>()
  /** Crossing keys, by message id. */
  readonly #keys = new BoundedMap<string, string>(AWAITED_IDS)
  /** The pubsub topics of each party. */
  #present = new Map<string, string[]>()
  readonly #router: Router
  readonly #endPoints: V2EndPoints
  #way: Way<Uint8Array> | undefined

  constructor(
    private readonly node: V2Node,
    private readonly services: V2Services,
    private readonly routes: Routes,
    private readonly clock: Clock,
    private readonly wanted: WantedTopics,
  ) {
    this.#endPoints = new V2EndPoints(services, routes)
    this.#router = new Router(routes, clock)
  }

  connect({ ways, arrivals, outcomes, clocks, catchUp }: Bridge): void {
    const { node } = this
    const events = ways.v1_to_v2
    this.#way = events
    node.takesNotes = true
    node.contentTopicsOn = (pubsubTopic) => this.wanted.on(pubsubTopic)
    this.services.filter?.on('subscribers', () => events.onParties())
    node.on('peers', () => events.onParties())
    node.on('notes', (packet, link) => {
      // Its first notes may come before identify has ended.
      if (!this.#present.has(link.id)) events.onParties()
      events.onNotes(packet, this.#partyOf(link))
    })
    node.on('time', (time, link) => clocks.onReading(this.#partyOf(link), time, true))
    node.on('answer', (id, answer, link) => {
      const key = this.#keys.get(id)
      if (key === undefined) return
      catchUp.receipts.onAnswer(
        key,
        link.id,
        answer.has ? { kind: 'receipt', evidence: answer.evidence } : { kind: 'refused', ...answer },
      )
    })
    node.on('message', (message, data, link, pubsubTopic) => {
      const { timestamp } = message
      // An envelope may have waited in an outbox for long, and on a protected shard it cannot be told from the rest.
      if (link !== undefined && timestamp && !wasAnEnvelope(message) && !node.network.keys?.has(pubsubTopic))
        clocks.onReading(this.#partyOf(link), Number(timestamp / 1_000_000n), false)
      this.wanted.onMessage({ pubsubTopic, contentTopic: message.contentTopic })
      arrivals.fromV2(message, data, this.#senderOf(link), pubsubTopic)
      this.services.history?.take({ pubsubTopic, message, data })
    })
    node.on('ignored', (reason, message, link, pubsubTopic) =>
      outcomes.turnAway(reason, message && arrivals.storyOf(message, this.#senderOf(link), pubsubTopic)),
    )
  }

  parties(): Party[] {
    const { node } = this
    const present = new Map(
      [...node.links.values()].filter(({ takesNotes }) => takesNotes).map(({ id }): [string, string[]] => [id, []]),
    )
    for (const pubsubTopic of node.network.pubsubTopics)
      for (const id of node.subscribersOf(pubsubTopic)) present.set(id, [...(present.get(id) ?? []), pubsubTopic])
    this.#present = present
    const links = [...node.links.values()].filter(({ id }) => present.has(id))
    return [...links.map((link) => this.#partyOf(link)), ...this.#endPoints.list()]
  }

  awaitsRelay(): boolean {
    const isPresent = (id: string | undefined): boolean => id !== undefined && this.#present.has(id)
    const { network } = this.node
    const { staticPeers } = this.node.dialler
    const covered = new Set([...this.#present.values()].flat())
    const lacksShard =
      staticPeers.size > 0 && network.pubsubTopics.length > 1 && covered.size < network.pubsubTopics.length
    return this.seeksRelays || lacksShard || ![...staticPeers.values()].every(({ id }) => isPresent(id))
  }

  ownIds(): string[] {
    return [this.node.id, ...[...this.node.dialler.staticPeers.values()].map(({ id, address }) => id ?? address)]
  }

  fits(messageSize: number): boolean {
    return this.node.fits(messageSize)
  }

  offer(parcel: Parcel<Uint8Array>, to: readonly Party[]): void {
    const routed = this.#route(parcel)
    const links = to.map(({ name }) => this.node.links.get(name)).filter((link) => link !== undefined)
    if (links.length > 0) this.node.relay.send(routed.adopted ?? this.#adopt(parcel), links)
    if (links.length < to.length && this.#way !== undefined) this.#endPoints.offer(parcel, routed, to, this.#way)
  }

  release(parcel: Parcel<Uint8Array>): void {
    const message = parcel.routed?.adopted
    if (message !== undefined) this.node.relay.release(message)
  }

  onHandover(parcel: Parcel<Uint8Array>): void {
    if (!this.#adopt(parcel).isNew) return
    const { pubsubTopic, data } = this.#route(parcel)
    this.node.onHandover(pubsubTopic, decodeWakuMessage(data))
  }

  sendNotes(packet: Buffer, { name }: Party): boolean {
    const link = this.node.links.get(name)
    return link !== undefined && this.node.sendNotes(packet, link)
  }

  #route(parcel: Parcel<Uint8Array>): Routed {
    const known = parcel.routed
    if (known !== undefined && (known.usableUntil === undefined || unixSeconds(this.clock) <= known.usableUntil))
      return known
    const routed = this.#router.route(parcel)
    parcel.routed = routed
    this.wanted.onMessage(this.routes.placeOf(parcel.topic))
    // Its timestamp may have moved.
    const story = this.routes.isSigned(parcel.topic) ? this.#way?.delivery.storyOf(parcel.key) : undefined
    if (story !== undefined) story.messageHash = messageKey(routed.pubsubTopic, decodeWakuMessage(routed.data))
    return routed
  }

  #adopt(parcel: Parcel<Uint8Array>): ReturnType<V2Node['relay']['adopt']> {
    const routed = this.#route(parcel)
    const message = this.node.relay.adopt(routed.data, routed.pubsubTopic)
    routed.adopted = message
    this.#keys.set(message.id, parcel.key)
    return message
  }

  #senderOf(link: Link | undefined): Sender {
    return link?.takesNotes === undefined ? { name: link?.id ?? 'a peer that has left' } : this.#partyOf(link)
  }

  #partyOf(link: Link): Party {
    const role = isOnlooker(link.client) ? 'onlooker' : link.takesNotes ? 'bridge' : 'relay'
    const known = this.#parties.get(link)
    const pubsubTopics = this.#present.get(link.id) ?? []
    const isSame = (topic: string, at: number): boolean => topic === pubsubTopics[at]
    const maxRate = this.node.relay.peerOf(link)?.restartWait.maxRate
    const hasSameTopics = known?.pubsubTopics?.length === pubsubTopics.length && known.pubsubTopics.every(isSame)
    if (hasSameTopics && known.role === role && known.maxRate === maxRate) return known
    const { routes } = this
    const wants = (topic: Topic): boolean => pubsubTopics.includes(routes.pubsubTopicOf(topic))
    const party: Party = {
      name: link.id,
      role,
      isStatic: link.isStatic,
      pubsubTopics,
      maxRate,
      bloom: pubsubTopics.includes(routes.pubsubTopic) ? fullBloom() : bloomOf([...routes.places.keys()].filter(wants)),
      wants,
    }
    this.#parties.set(link, party)
    return party
  }
}
