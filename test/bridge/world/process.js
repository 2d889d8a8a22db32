// One run of a bridge, and a model of the two nodes that it sits between.
import { Router } from '../../../dist/bridge/connect/router.js'
import { decodeWakuMessage } from '../../../dist/waku2/message.js'
import { memoryStore, startBridge } from '../../support/bridge-rig.js'
import { sealNow } from '../../support/data.js'
import { idOf, isAlive, onShard, textOf, V2_MEMORY } from './world.js'

const DIRECTION = { legacy: 'v2_to_v1', v2: 'v1_to_v2' }

export class Process {
  isRunning = false
  /** By name: { party, link }, with `got` for a guest, and `way` and `process` for a sibling. */
  peers = { legacy: new Map(), v2: new Map() }
  #alive = true
  /** By id: { at }, and the crossing `key` if the bridge has sent it. */
  #seen = new Map()

  constructor(host) {
    const { world } = host
    Object.assign(this, { host, world })
    // After a crash its timers never fire, and so its last write never lands.
    this.clock = {
      now: () => world.clock.now() + host.skew,
      monotonic: () => world.clock.now(),
      after: (ms, task) => world.clock.after(ms, () => run(task)),
    }
    const run = (task) => {
      const paused = host.pausedUntil - world.clock.now()
      if (paused > 0) world.clock.after(paused, task)
      else if (this.#alive) task()
    }
  }

  get waiting() {
    return this.bridge.outcomes.outbox.count
  }

  async start() {
    const { world, clock, host } = this
    const pause = (most) => new Promise((resolve) => clock.after(world.between(1, most), resolve))
    const seal = async (fields, options) => {
      const envelope = sealNow(fields, options)
      if (!world.seals.has(envelope.key)) world.seals.set(envelope.key, { by: host, at: world.clock.now() })
      return pause(50).then(() => envelope)
    }
    const store = memoryStore(host.disk, () => pause(200))
    this.bridge = await startBridge(
      {
        legacy: this.#side('legacy'),
        v2: this.#side('v2'),
        store,
        clock,
        sealer: { seal },
        servers: { legacy: this.#servers('legacy'), v2: this.#servers('v2') },
      },
      { ...world.settings, routes: world.routes },
    )
    this.isRunning = this.#alive
  }

  crash() {
    this.#alive = this.isRunning = false
  }

  add(side, peer) {
    this.peers[side].set(peer.party.name, peer)
    this.#way(side)?.onParties()
  }

  remove(side, name) {
    const peer = this.peers[side].get(name)
    if (peer !== undefined) peer.link.open = false
    this.peers[side].delete(name)
    this.#way(side)?.onParties()
  }

  /** An ordinary message, which the node relays. */
  receive(side, content, from) {
    const { arrivals, outcomes } = this.bridge
    if (!this.#alive || (side === 'legacy' && !isAlive(content, this.clock.now()))) return
    const known = this.#known(side, content)
    if (known?.key !== undefined) this.#way(side).onAnswer(known.key, from, { kind: 'receipt', evidence: 'echo' })
    if (known !== undefined) return
    this.#seen.set(idOf(content), { at: this.world.clock.now() })
    const holders = side === 'legacy' ? arrivals.holdersOf(content) : undefined
    for (const [name, peer] of this.peers[side])
      if (name !== from && !holders?.from(name) && peer.party.wants(content.topic)) this.#transmit(side, content, peer)
    const { party } = this.peers[side].get(from)
    const arrival =
      side === 'legacy'
        ? arrivals.fromLegacy(content, party)
        : arrivals.fromV2(decodeWakuMessage(content), content, party, content.pubsubTopic)
    if (arrival === 'waits')
      void outcomes.journal.flushed().then(() => this.host.confirmed.push({ text: textOf(content), from: side }))
  }

  /** They are out of reach while the hub is, and say nothing to a bridge that has crashed. */
  #servers(side) {
    const on = (server, pubsubTopic) => ({
      ...server,
      on: (each) => on(server, each),
      page: async (span, cursor) => {
        const page = await server.page(span, cursor, pubsubTopic)
        if (!this.#alive) return new Promise(() => {})
        if (!this.host.isOn(side)) throw new Error('it cannot be reached')
        return page
      },
    })
    return this.world.servers[side].map((server) => on(server))
  }

  #way(side) {
    return this.#alive ? this.bridge.ways[DIRECTION[side]] : undefined
  }

  #known(side, content) {
    const known = this.#seen.get(idOf(content))
    return side === 'legacy' || this.world.clock.now() - known?.at < V2_MEMORY ? known : undefined
  }

  /** `onAnswer` hears whether the peer has it. */
  #transmit(side, content, { link, way = 'out', process, got }, onAnswer) {
    const take = () => {
      if (process !== undefined) return process.receive(side, content, this.host.name)
      if (got === undefined) return this.world.toHub(side, content, this.host)
      if (!got.some((earlier) => idOf(earlier) === idOf(content))) got.push(content)
      return true
    }
    const arrive = (has = take()) => onAnswer && link.carry('in', () => onAnswer(has))
    link.carry(way, () => arrive(), (content.rlp ?? content).length)
  }

  #side(side) {
    const { host, world } = this
    const peers = this.peers[side]
    const siblings = world.siblings.filter((pair) => pair.side === side && pair.hosts.includes(host))
    const named = siblings.flatMap(({ hosts }) => hosts.filter((other) => other !== host).map(({ name }) => name))
    if (!host.hubless.includes(side)) named.push('hub')
    const router = new Router(world.routes, this.clock)
    const outward = (parcel) => (side === 'v2' ? onShard(router.route(parcel)) : parcel.content)
    const adopt = (parcel) => this.#seen.set(idOf(outward(parcel)), { at: world.clock.now(), key: parcel.key })
    return {
      parties: () => [...peers.values()].map(({ party }) => party),
      awaitsRelay: () => named.some((name) => !peers.has(name)),
      ownIds: () => [host.name, ...named],
      fits: () => true,
      accepts: (envelope) => isAlive(envelope, this.clock.now()),
      onHandover: adopt,
      release() {},
      offer: (parcel, to) => {
        adopt(parcel)
        for (const { name } of this.#alive ? to : []) {
          const text = textOf(parcel.content)
          if (name === 'hub') host.sends.set(text, (host.sends.get(text) ?? 0) + 1)
          const answer = (has) =>
            has ? { kind: 'receipt', evidence: 'confirmation' } : { kind: 'refused', reason: 'dropped' }
          this.#transmit(side, outward(parcel), peers.get(name), (has) =>
            this.#way(side)?.onAnswer(parcel.key, name, answer(has)),
          )
        }
      },
      sendNotes: (packet, { name }) => {
        const { link, way, process } = (this.#alive && peers.get(name)) || {}
        link?.carry(way, () => process.#way(side)?.onNotes(packet, process.peers[side].get(host.name).party))
        return true
      },
    }
  }
}
