import { BoundedMap } from '../../base/bounded-map.js'
import { isOnlooker } from '../../base/version.js'
import { fullBloom } from '../../envelope/bloom.js'
import type { Link } from '../../waku2/link.js'
import { decodeWakuMessage } from '../../waku2/message.js'
import type { V2Node } from '../../waku2/node.js'
import type { OwnMessage } from '../../waku2/relay/frames.js'
import type { Bridge } from '../bridge.js'
import { wasAnEnvelope } from '../mapping.js'
import type { Parcel, Party, Sender, SideEvents, V2Side } from '../sides.js'
import { V2EndPoints, type V2Services } from './v2-end-points.js'

// Several times what the windows and the outlets hold.
const AWAITED_IDS = 50_000
const EVERY_TOPIC = fullBloom()

/** The v2 node as a side. A subscribed peer takes every content topic, and so is a relay. */
export class V2Connection implements V2Side {
  /** Whether relays may yet be named or discovered. */
  seeksRelays = true
  readonly #parties = new WeakMap<Link, Party>()
  readonly #messages = new WeakMap<Parcel<Uint8Array>, OwnMessage>()
  /** Crossing keys, by message id. */
  readonly #keys = new BoundedMap<string, string>(AWAITED_IDS)
  #present = new Set<string>()

  readonly #endPoints: V2EndPoints
  #events: SideEvents | undefined

  constructor(
    private readonly node: V2Node,
    private readonly services: V2Services,
  ) {
    this.#endPoints = new V2EndPoints(services)
  }

  connect({ ways, arrivals, outcomes, clocks, catchUp }: Bridge): void {
    const { node } = this
    const events = ways.v1_to_v2
    this.#events = events
    node.takesNotes = true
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
    node.on('message', (message, data, link) => {
      const { timestamp } = message
      // An envelope may have waited in an outbox for long.
      if (link !== undefined && timestamp && !wasAnEnvelope(message))
        clocks.onReading(this.#partyOf(link), Number(timestamp / 1_000_000n), false)
      arrivals.fromV2(message, data, this.#senderOf(link))
      this.services.history?.take(message, data)
    })
    node.on('ignored', (reason, message, link) =>
      outcomes.turnAway(reason, message && arrivals.storyOf(message, this.#senderOf(link))),
    )
  }

  parties(): Party[] {
    const subscribers = new Set(this.node.subscribers)
    const links = [...this.node.links.values()].filter(({ id, takesNotes }) => takesNotes || subscribers.has(id))
    this.#present = new Set(links.map(({ id }) => id))
    return [...links.map((link) => this.#partyOf(link)), ...this.#endPoints.list()]
  }

  awaitsRelay(): boolean {
    const isPresent = (id: string | undefined): boolean => id !== undefined && this.#present.has(id)
    return this.seeksRelays || ![...this.node.staticPeers.values()].every(({ id }) => isPresent(id))
  }

  ownIds(): string[] {
    return [this.node.id, ...[...this.node.staticPeers.values()].map(({ id, address }) => id ?? address)]
  }

  fits(messageSize: number): boolean {
    return this.node.fits(messageSize)
  }

  offer(parcel: Parcel<Uint8Array>, to: readonly Party[]): void {
    const links = to.flatMap(({ name }) => this.node.links.get(name) ?? [])
    if (links.length > 0) this.node.send(this.#messages.get(parcel) ?? this.#adopt(parcel), links)
    if (links.length < to.length)
      this.#endPoints.offer(parcel.content, to, (name, answer) => this.#events?.onAnswer(parcel.key, name, answer))
  }

  release(parcel: Parcel<Uint8Array>): void {
    const message = this.#messages.get(parcel)
    if (message !== undefined) for (const { outlet } of this.node.links.values()) outlet.release(message.id)
  }

  onHandover(parcel: Parcel<Uint8Array>): void {
    if (!this.#adopt(parcel).isNew) return
    this.node.traffic.add('received')
    this.node.emit('handover', decodeWakuMessage(parcel.content))
  }

  sendNotes(packet: Buffer, { name }: Party): boolean {
    const link = this.node.links.get(name)
    return link !== undefined && this.node.sendNotes(packet, link)
  }

  #adopt(parcel: Parcel<Uint8Array>): ReturnType<V2Node['adopt']> {
    const message = this.node.adopt(parcel.content)
    this.#messages.set(parcel, message)
    this.#keys.set(message.id, parcel.key)
    return message
  }

  #senderOf(link: Link | undefined): Sender {
    return link?.takesNotes === undefined ? { name: link?.id ?? 'a peer that has left' } : this.#partyOf(link)
  }

  #partyOf(link: Link): Party {
    const role = isOnlooker(link.client) ? 'onlooker' : link.takesNotes ? 'bridge' : 'relay'
    const known = this.#parties.get(link)
    if (known?.role === role) return known
    const party: Party = {
      name: link.id,
      role,
      isStatic: this.node.isStatic(link.id),
      bloom: EVERY_TOPIC,
      wants: () => true,
    }
    this.#parties.set(link, party)
    return party
  }
}
