// A model of the two networks, for the real bridge code to run between. Times are in milliseconds.
import { toKey } from '../../../dist/base/bytes.js'
import { Routes } from '../../../dist/bridge/routes.js'
import { admit } from '../../../dist/waku0/admission.js'
import { EVERYTHING } from '../../../dist/waku0/options.js'
import { decodeWakuMessage, encodeWakuMessage } from '../../../dist/waku2/message.js'
import { networkOf } from '../../../dist/waku2/sharding.js'
import { FakeClock } from '../../support/clock.js'
import { seededRandom, wakuMessage } from '../../support/data.js'

export const SIDES = ['legacy', 'v2']
export const MAX_DELAY = 400
export const V2_MEMORY = 120_000
const RULES = { minPow: 0, maxSize: 2 ** 20, interests: [EVERYTHING] }

export const isAlive = (envelope, now) => admit(envelope, Math.floor(now / 1000), RULES).accepted
/** `content` is an envelope, or an encoded WakuMessage. */
export const textOf = (content) => String(Buffer.from(content.data ?? decodeWakuMessage(content).payload)).trim()
export const TOPICS = [1, 2]
const SHARDS = networkOf(0, [0, 1])
export const PLAIN = new Routes(networkOf(0, 0))
export const ROUTED = new Routes(SHARDS, [{ topic: 2, shard: 1, contentTopic: '/app/1/model/proto' }])
/** An encoded WakuMessage that knows its shard. */
export const onShard = ({ pubsubTopic, data }) => Object.assign(Buffer.from(data), { pubsubTopic })
export const idOf = (content) => content.key ?? toKey(content)

/** Each network is one hub, which stands for all its real recipients. */
export class World {
  clock = new FakeClock(1_700_000_000_000)
  hosts = []
  /** Pairs of hosts that name each other: { side, hosts }. */
  siblings = []
  /** What each hub took as new: { text, at, by }, and on the legacy side `envelope` and `sealedAt`. */
  arrivals = { legacy: [], v2: [] }
  /** How many outages each hub is in. */
  away = { legacy: 0, v2: 0 }
  /** The share of what bridges send that a hub reads and drops. */
  dropRate = 0
  /** By envelope hash: { by, at }. */
  seals = new Map()
  /** The history servers and the settings that every bridge has. */
  servers = { legacy: [], v2: [] }
  settings = {}
  routes = PLAIN
  forgetful = false
  /** Hears each arrival. */
  onArrival = () => {}
  #pool = new Map()
  #seen = new Map()

  constructor(seed) {
    this.random = seededRandom(seed)
  }

  between(least, most) {
    return Math.floor(least + this.random() * (most - least))
  }

  /** Publishes on v2, where the topic's route has it. */
  publish(topic, fields, by) {
    const { pubsubTopic, contentTopic } = this.routes.placeOf(topic)
    return this.toHub(
      'v2',
      onShard({ pubsubTopic, data: encodeWakuMessage(wakuMessage({ ...fields, contentTopic })) }),
      by,
    )
  }

  get backlog() {
    return [...this.#pool.values()].filter(({ expiry }) => expiry >= this.clock.seconds)
  }

  hubOutage(side, ms) {
    this.away[side]++
    this.connect()
    this.clock.after(ms, () => {
      this.away[side]--
      this.connect()
    })
  }

  /** Makes and ends connections, so that all who are up and name each other have one. */
  connect() {
    for (const host of this.hosts) host.connectHubs()
    for (const pair of this.siblings) {
      const [one, other] = pair.hosts
      const isUp = one.isOn(pair.side) && other.isOn(pair.side)
      if (isUp === (pair.link?.open === true)) continue
      if (isUp) pair.link = new Link(this)
      else pair.link.open = false
      one.setSibling(pair.side, other, pair.link, 'out')
      other.setSibling(pair.side, one, pair.link, 'in')
    }
  }

  /** False if the hub does not have it afterwards. */
  toHub(side, content, host) {
    if (this.away[side] > 0 || (side === 'legacy' && !isAlive(content, this.clock.now()))) return false
    const id = idOf(content)
    if (side === 'legacy' ? this.#pool.has(id) : this.clock.now() - this.#seen.get(id) < V2_MEMORY) return true
    if (host?.name !== undefined && this.random() < this.dropRate) return false
    if (side === 'legacy') this.#pool.set(id, content)
    else this.#seen.set(id, this.clock.now())
    const { by = host, at: sealedAt = this.clock.now() } = this.seals.get(id) ?? {}
    const arrival = { text: textOf(content), at: this.clock.now(), by, envelope: content, sealedAt }
    this.arrivals[side].push(arrival)
    this.onArrival(side, arrival)
    for (const other of this.hosts) if (other !== host) other.fromHub(side, content)
    return true
  }
}

/** A connection: in order each way, with random delays. What is under way when it ends is lost. */
export class Link {
  open = true
  #last = { in: 0, out: 0 }

  /** `speed` is in bytes a millisecond. */
  constructor(world, speed = Infinity) {
    this.world = world
    this.speed = speed
  }

  carry(way, task, size = 0) {
    const { clock } = this.world
    this.#last[way] =
      Math.max(this.#last[way], clock.now() + this.world.between(0, MAX_DELAY)) + Math.ceil(size / this.speed)
    clock.after(this.#last[way] - clock.now(), () => this.open && task())
  }
}
