// A model of the two networks, for the real bridge code to run between. Times are in milliseconds.
import { toKey } from '../../dist/base/bytes.js'
import { admit } from '../../dist/waku0/admission.js'
import { EVERYTHING } from '../../dist/waku0/options.js'
import { decodeWakuMessage } from '../../dist/waku2/message.js'
import { memoryStore, startBridge } from '../support/bridge-rig.js'
import { FakeClock } from '../support/clock.js'
import { sealNow, seededRandom } from '../support/data.js'

export const MAX_DELAY = 400
export const V2_MEMORY = 120_000
const RULES = { minPow: 0, maxSize: 2 ** 20, interests: [EVERYTHING] }

export class World {
  clock = new FakeClock(1_700_000_000_000)
  hosts = []
  /** What each network took as new: { text, at, by }, and on the legacy side `envelope` and `sealedAt`. */
  arrivals = { legacy: [], v2: [] }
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

  get backlog() {
    return [...this.#pool.values()].filter(({ expiry }) => expiry >= this.clock.seconds)
  }

  /** False if the envelope is refused. */
  toLegacy(envelope, by, sealedAt = this.clock.now()) {
    if (!admit(envelope, this.clock.seconds, RULES).accepted) return false
    if (this.#pool.has(envelope.key)) return true
    this.#pool.set(envelope.key, envelope)
    this.#arrive('legacy', { text: String(envelope.data), by, envelope, sealedAt })
    for (const host of this.hosts) if (host !== by) host.offerEnvelope(envelope)
    return true
  }

  toV2(data, by) {
    if (this.clock.now() - this.#seen.get(toKey(data)) < V2_MEMORY) return
    this.#seen.set(toKey(data), this.clock.now())
    this.#arrive('v2', { text: String(Buffer.from(decodeWakuMessage(data).payload)), by })
    for (const host of this.hosts) if (host !== by) host.offerMessage(data)
  }

  #arrive(side, arrival) {
    this.arrivals[side].push({ ...arrival, at: this.clock.now() })
    this.onArrival(side, arrival)
  }
}

/** A connection: in order each way, with random delays. What is under way when it ends is lost. */
class Link {
  open = true
  unanswered = new Set()
  #last = { in: 0, out: 0 }

  constructor(world) {
    this.world = world
  }

  carry(way, task) {
    const { clock } = this.world
    this.#last[way] = Math.max(this.#last[way], clock.now() + this.world.between(0, MAX_DELAY))
    clock.after(this.#last[way] - clock.now(), () => this.open && task())
  }
}

/** A machine that runs one bridge, with a disk and a clock of its own. */
export class Host {
  /** What the bridge has said would survive a crash, in order: { text, from }. */
  confirmed = []
  /** How often each text was handed to the other side. */
  sends = new Map()
  /** The stretches in which it was up and connected: { from, to }. */
  online = { legacy: [], v2: [] }
  #links = {}
  #cut = { legacy: 0, v2: 0, power: 0 }
  #disk = new Map()
  #process

  constructor(world, skew) {
    this.world = world
    this.skew = skew
  }

  /** `what` is legacy, v2 or power. Outages may overlap. */
  outage(what, ms) {
    this.#cut[what]++
    this.#disconnect(what === 'power' ? ['legacy', 'v2'] : [what])
    if (what === 'power' && this.#process) {
      this.#process.alive = false
      this.#process = undefined
    }
    this.world.clock.after(ms, () => {
      this.#cut[what]--
      void this.resume()
    })
  }

  async resume() {
    if (this.#cut.power > 0) return
    this.#process ??= await this.#boot()
    for (const side of ['legacy', 'v2']) {
      if (this.#cut[side] > 0 || this.#links[side]) continue
      this.#links[side] = new Link(this.world)
      this.online[side].push({ from: this.world.clock.now(), to: Infinity })
      if (side !== 'legacy') continue
      for (const envelope of this.world.backlog) this.offerEnvelope(envelope)
      for (const send of this.#process.unread) send()
    }
    this.#process.bridge.onAudience()
  }

  get waiting() {
    return this.#process.bridge.ledger.outbox.count
  }

  offerEnvelope(envelope) {
    this.#links.legacy?.carry('in', () => {
      const { bridge, pool, clock } = this.#process
      if (pool.has(envelope.key) || !admit(envelope, Math.floor(clock.now() / 1000), RULES).accepted) return
      pool.add(envelope.key)
      if (bridge.fromLegacy(envelope)) this.#confirm(String(envelope.data), 'legacy')
    })
  }

  offerMessage(data) {
    this.#links.v2?.carry('in', () => {
      const message = decodeWakuMessage(data)
      this.#process.bridge.fromV2(message, data)
      this.#confirm(String(Buffer.from(message.payload)), 'v2')
    })
  }

  #confirm(text, from) {
    void this.#process.bridge.ledger.journal.flushed().then(() => this.confirmed.push({ text, from }))
  }

  #disconnect(sides) {
    for (const side of sides.filter((each) => this.#links[each])) {
      this.#links[side].open = false
      for (const doubt of this.#links[side].unanswered) doubt()
      this.#links[side] = undefined
      this.online[side].at(-1).to = this.world.clock.now()
    }
    this.#process?.bridge.onAudience()
  }

  async #boot() {
    const { world } = this
    // After a crash its timers never fire, and so its last write never lands.
    const process = { alive: true, pool: new Set(), unread: new Set() }
    const clock = {
      now: () => world.clock.now() + this.skew,
      after: (ms, task) => world.clock.after(ms, () => process.alive && task()),
    }
    const pause = (most) => new Promise((resolve) => clock.after(world.between(1, most), resolve))
    const link = (side) => (process.alive ? this.#links[side] : undefined)
    const count = (text) => this.sends.set(text, (this.sends.get(text) ?? 0) + 1)
    const sealedAt = new Map()
    const seal = async (fields, options) => {
      const envelope = sealNow(fields, options)
      sealedAt.set(envelope.key, world.clock.now())
      return pause(50).then(() => envelope)
    }
    const legacy = {
      hasTakers: () => link('legacy') !== undefined,
      accepts: (envelope) => admit(envelope, Math.floor(clock.now() / 1000), RULES).accepted,
      // As in the node, an envelope stays in the pool, and goes to whichever peer comes before it expires.
      send: (envelope) =>
        new Promise((resolve) => {
          const settle = (outcome) => process.unread.delete(send) && resolve(outcome)
          const send = (current = link('legacy')) =>
            current?.carry('out', () => {
              if (world.toLegacy(envelope, this, sealedAt.get(envelope.key))) current.carry('in', () => settle('taken'))
            })
          count(String(envelope.data))
          process.pool.add(envelope.key)
          process.unread.add(send)
          clock.after((envelope.expiry + 1) * 1000 - clock.now(), () => settle('in-doubt'))
          send()
        }),
    }
    const v2 = {
      hasTakers: () => link('v2') !== undefined,
      fits: () => true,
      send: (data, current = link('v2')) =>
        new Promise((resolve) => {
          count(String(Buffer.from(decodeWakuMessage(data).payload)))
          current?.unanswered.add(() => resolve(false))
          current?.carry('out', () => {
            world.toV2(data, this)
            current.carry('in', () => resolve(true))
          })
        }),
    }
    const store = memoryStore(this.#disk, () => pause(200))
    return Object.assign(process, { clock, bridge: await startBridge({ legacy, v2, store, clock, sealer: { seal } }) })
  }
}
