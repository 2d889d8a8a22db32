// Discovery v4. The DPT of @ethereumjs/devp2p is not used: it answers FindNode from unproven addresses and follows
// Neighbours that it never asked for, which makes an open port a reflector, and it sets the process's name server.
import { randomBytes } from 'node:crypto'
import { createSocket, type RemoteInfo, type Socket } from 'node:dgram'
import { lookup } from 'node:dns/promises'
import { once } from 'node:events'
import { isIPv6 } from 'node:net'
import { type Enode, type NodeId, nodeIdOf } from '../../address/enode.js'
import { makeNodeRecord } from '../../address/record.js'
import { BoundedMap } from '../../base/bounded-map.js'
import { xor } from '../../base/bytes.js'
import { type Clock, monotonic, unixSeconds } from '../../base/clock.js'
import { attempt, MalformedError } from '../../base/errors.js'
import { listenError, mayName, plainAddress } from '../../base/net.js'
import type { RlpValue } from '../../base/rlp.js'
import { TokenBucket } from '../../base/token-bucket.js'
import { keccak256 } from '../../keccak/index.js'
import { type Discv4Packet, decodeDiscv4, encodeDiscv4, type Neighbour, type ReceivedPacket } from './discv4-packets.js'

const TABLE_SIZE = 256
const REPLY_TIME = 5000
const PROOF_TIME = 12 * 3600_000
const PACKET_LIFE = 20
const ASKED_PER_ROUND = 3
// As many as fit in one datagram.
const NEIGHBOURS = 12
// Each packet costs a signature recovery of a few milliseconds.
const PACKETS_PER_SECOND = 50
const PACKETS_PER_SECOND_PER_HOST = 10

interface Contact extends Neighbour {
  at: number
}

export class Discv4 {
  readonly #id: NodeId
  readonly #socket: Socket
  /** Nodes that have answered a Ping at their address. */
  readonly #table = new BoundedMap<NodeId, Contact>(TABLE_SIZE)
  readonly #pinged = new BoundedMap<NodeId, Contact & { hash: Buffer }>(TABLE_SIZE)
  readonly #asked = new BoundedMap<NodeId, { at: number; room: number }>(TABLE_SIZE)
  readonly #hostLimits = new BoundedMap<string, TokenBucket>(4 * TABLE_SIZE)
  readonly #limit: TokenBucket
  #port = 0
  #record: RlpValue = []
  #open = false

  constructor(
    private readonly key: Buffer,
    private readonly address: string,
    private readonly clock: Clock,
    private readonly onNode: (enode: Enode) => void,
  ) {
    this.#id = nodeIdOf(key)
    this.#limit = new TokenBucket(clock, PACKETS_PER_SECOND, 2 * PACKETS_PER_SECOND)
    this.#socket = createSocket(isIPv6(address) ? 'udp6' : 'udp4').on('message', (data, from) =>
      this.#receive(data, from),
    )
  }

  /** Takes the UDP port with the number of our TCP port. */
  async start(self: Enode): Promise<void> {
    const { port } = self
    this.#record = makeNodeRecord(this.key, self, unixSeconds(this.clock))
    try {
      await once(this.#socket.bind(port, this.address), 'listening')
    } catch (error) {
      this.#socket.close()
      throw listenError(this.address, port, '--devp2p-tcp-port (discovery takes its UDP port too)', error)
    }
    // A datagram that cannot be sent is as good as lost.
    this.#socket.on('error', () => {})
    this.#port = port
    this.#open = true
  }

  stop(): void {
    if (this.#open) this.#socket.close()
    this.#open = false
  }

  /** Asks the boot nodes and a few known nodes for more nodes. */
  async round(bootNodes: readonly Enode[]): Promise<void> {
    const known = [...this.#table.values()].sort(() => Math.random() - 0.5).slice(0, ASKED_PER_ROUND)
    for (const node of known) this.#ping(node)
    for (const node of bootNodes) {
      const found = await lookup(node.host, { family: isIPv6(this.address) ? 0 : 4 }).catch(() => undefined)
      if (found) this.#ping({ ...node, host: found.address, udpPort: node.udpPort ?? node.port })
    }
  }

  #send(packet: Discv4Packet, { host, udpPort }: Neighbour): Buffer {
    const datagram = encodeDiscv4(packet, unixSeconds(this.clock) + PACKET_LIFE, this.key)
    if (this.#open && udpPort > 0)
      this.#socket.send(datagram, udpPort, isIPv6(this.address) && !isIPv6(host) ? `::ffff:${host}` : host)
    return datagram.subarray(0, 32)
  }

  #isRecent(record: { at: number } | undefined, ms: number): boolean {
    return record !== undefined && monotonic(this.clock) - record.at < ms
  }

  #ping(node: Neighbour): void {
    const earlier = this.#pinged.get(node.id)
    if (node.id === this.#id || this.#isRecent(earlier, REPLY_TIME)) return
    // It never answered the last one.
    if (earlier !== undefined) this.#table.delete(node.id)
    const from = { host: this.address, udpPort: this.#port, port: this.#port }
    this.#pinged.set(node.id, {
      ...node,
      at: monotonic(this.clock),
      hash: this.#send({ type: 'ping', from, to: node }, node),
    })
  }

  #ask(node: Neighbour): void {
    this.#asked.set(node.id, { at: monotonic(this.clock), room: 16 })
    this.#send({ type: 'findNode', target: randomBytes(64) }, node)
  }

  #receive(datagram: Buffer, from: RemoteInfo): void {
    const host = plainAddress(from.address)
    const hostLimit = this.#hostLimits.getOrCreate(
      host,
      () => new TokenBucket(this.clock, PACKETS_PER_SECOND_PER_HOST, PACKETS_PER_SECOND),
    )
    if (hostLimit.delay(1) > 0 || this.#limit.delay(1) > 0) return
    hostLimit.take(1)
    this.#limit.take(1)
    const received = attempt(() => decodeDiscv4(datagram))
    if (received instanceof MalformedError || received.expiration < unixSeconds(this.clock)) return
    this.#handle(received, { id: received.sender, host, udpPort: from.port, port: 0 })
  }

  #handle({ packet, hash }: ReceivedPacket, sender: Neighbour): void {
    const contact = this.#table.get(sender.id)
    const proven = contact?.host === sender.host && this.#isRecent(contact, PROOF_TIME)
    const asked = this.#asked.get(sender.id)
    const isAsked = asked !== undefined && this.#isRecent(asked, REPLY_TIME)
    if (packet.type === 'ping') {
      const node = { ...sender, port: packet.from.port }
      this.#send({ type: 'pong', to: node, pingHash: hash }, node)
      if (!proven) this.#ping(node)
      // A Go node ignores FindNode until we have answered its Ping.
      else if (isAsked) this.#ask(node)
    } else if (packet.type === 'pong') {
      const pinged = this.#pinged.get(sender.id)
      if (pinged?.host !== sender.host || !pinged.hash.equals(packet.pingHash)) return
      this.#pinged.delete(sender.id)
      this.#table.delete(sender.id)
      this.#table.set(sender.id, { ...pinged, at: monotonic(this.clock) })
      if (pinged.port > 0) this.onNode({ id: pinged.id, host: pinged.host, port: pinged.port })
      // Asking every new node would crawl the whole network.
      if (proven || this.#table.size <= ASKED_PER_ROUND) this.#ask(pinged)
    } else if (packet.type === 'findNode') {
      if (proven) this.#send({ type: 'neighbours', nodes: this.#closest(packet.target, sender.host) }, sender)
    } else if (packet.type === 'enrRequest') {
      if (proven) this.#send({ type: 'enrResponse', requestHash: hash, record: this.#record }, sender)
    } else if (packet.type === 'neighbours' && isAsked) {
      for (const node of packet.nodes) {
        if (asked.room-- > 0 && !this.#table.has(node.id) && mayName(sender.host, node.host)) this.#ping(node)
      }
    }
  }

  #closest(target: Buffer, asker: string): Neighbour[] {
    const hash = keccak256(target)
    return [...this.#table.values()]
      .filter((node) => mayName(asker, node.host))
      .map((node) => ({ node, distance: xor(hash, keccak256(Buffer.from(node.id, 'hex'))) }))
      .sort((a, b) => a.distance.compare(b.distance))
      .slice(0, NEIGHBOURS)
      .map(({ node }) => node)
  }
}
