import { party } from '../../support/bridge-rig.js'
import { Process } from './process.js'
import { Link, SIDES, TOPICS } from './world.js'

/** A machine that runs one bridge, with a disk and a clock of its own. */
export class Host {
  /** What the bridge has said would survive a crash, in order: { text, from, topic }. */
  confirmed = []
  /** How often each text was sent to a hub. */
  sends = new Map()
  /** The stretches in which it was up and connected to the hub: { from, to }. */
  online = { legacy: [], v2: [] }
  /** Light clients and onlookers, there whenever the bridge is up: { side, party, got }. */
  guests = []
  /** The sides on which it reaches the hub only through its siblings. */
  hubless = []
  /** Towards the hubs, in bytes a millisecond. */
  speed = Infinity
  crashes = 0
  pausedUntil = 0
  disk = new Map()
  #cut = { legacy: 0, v2: 0, power: 0, shard: 0 }
  #process

  constructor(world, name, skew) {
    Object.assign(this, { world, name, skew })
  }

  get waiting() {
    return this.#process.waiting
  }

  get progress() {
    return this.#process.bridge.catchUp.progress
  }

  /** The v2 hub stays connected, and is off the second shard for so long. */
  leaveShard(ms) {
    const change = (by) => {
      this.#cut.shard += by
      const hub = this.#process?.peers.v2.get('hub')
      if (hub !== undefined) this.#process.add('v2', { ...hub, party: this.#hub('v2') })
    }
    change(1)
    this.world.clock.after(ms, () => change(-1))
  }

  #hub(side) {
    const { routes } = this.world
    if (side === 'legacy' || this.#cut.shard === 0) return { ...party('hub', 'relay'), isStatic: true }
    const topics = TOPICS.filter((topic) => routes.pubsubTopicOf(topic) === routes.pubsubTopic)
    return { ...party('hub', 'relay', topics), isStatic: true, pubsubTopics: [routes.pubsubTopic] }
  }

  /** Its timers stand still, and its peers drop it without its knowing. */
  pause(ms) {
    this.pausedUntil = this.world.clock.now() + ms
    for (const side of SIDES) this.#process.peers[side].get('hub').link.open = false
    this.world.clock.after(ms + 1, () => SIDES.map((side) => this.outage(side, 1)))
  }

  addGuest(side, role, topics) {
    this.guests.push({ side, party: party(`${this.name} guest ${this.guests.length}`, role, topics), got: [] })
  }

  isOn(side) {
    return this.#process?.isRunning === true && this.#cut[side] === 0
  }

  /** `what` is legacy, v2 or power. Outages may overlap. */
  outage(what, ms) {
    this.#cut[what]++
    if (what === 'power') {
      this.crashes++
      this.#process?.crash()
    }
    this.world.connect()
    if (what === 'power') this.#process = undefined
    this.world.clock.after(ms, () => {
      this.#cut[what]--
      void this.resume()
    })
  }

  async resume() {
    if (this.#cut.power === 0 && this.#process === undefined) {
      const process = new Process(this)
      this.#process = process
      await process.start()
      for (const { side, ...guest } of this.guests) process.add(side, { ...guest, link: new Link(this.world) })
    }
    this.world.connect()
  }

  connectHubs() {
    const { world } = this
    for (const side of SIDES) {
      const hub = this.#process?.peers[side].get('hub')
      const isUp = this.isOn(side) && world.away[side] === 0 && !this.hubless.includes(side)
      if (isUp === (hub !== undefined)) continue
      if (isUp) {
        this.online[side].push({ from: world.clock.now(), to: Infinity })
        this.#process.add(side, {
          party: this.#hub(side),
          link: new Link(world, this.speed),
        })
        if (side === 'legacy') for (const envelope of world.backlog) this.fromHub(side, envelope)
      } else {
        this.online[side].at(-1).to = world.clock.now()
        this.#process.remove(side, 'hub')
      }
    }
  }

  setSibling(side, other, link, way) {
    if (link.open)
      this.#process.add(side, {
        party: { ...party(other.name, 'bridge'), isStatic: true },
        link,
        way,
        process: other.#process,
      })
    else this.#process?.remove(side, other.name)
  }

  fromHub(side, content) {
    const process = this.#process
    if (this.#hub(side).pubsubTopics?.includes(content.pubsubTopic) === false) return
    process?.peers[side].get('hub')?.link.carry('in', () => process.receive(side, content, 'hub'))
  }
}
