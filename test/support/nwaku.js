// A relay that acts as nwaku was seen to act; docs/protocol.md lists what that is. It speaks gossipsub by itself, on
// libp2p's own transport and muxer, and shares no relay code with ours. Its times follow the clock that it is given.
import '../../dist/waku2/polyfill.js'
import { createHash } from 'node:crypto'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { RPC } from '@libp2p/gossipsub/message'
import { identify } from '@libp2p/identify'
import { noise } from '@libp2p/noise'
import { ping } from '@libp2p/ping'
import { tcp } from '@libp2p/tcp'
import { lpStream } from '@libp2p/utils'
import { yamux } from '@libp2p/yamux'
import { createLibp2p } from 'libp2p'
import { every, monotonic, systemClock } from '../../dist/base/clock.js'
import { Decoded, encode } from '../../dist/waku2/codec.js'
import {
  PUSH,
  PUSH_PROTOCOL,
  REQUEST,
  RESPONSE,
  RequestType,
  SUBSCRIBE_PROTOCOL,
} from '../../dist/waku2/filter/wire.js'
import { prefixed } from '../../dist/waku2/frames.js'
import { decodeWakuMessage, encodeWakuMessage } from '../../dist/waku2/message.js'
import { Inbox } from './inbox.js'
import { PUBSUB_TOPIC } from './v2-peer.js'

const RELAY = '/vac/waku/relay/2.0.0'
const BACK_OFF = 60_000
const IDLE_TIME = 300_000
// What it takes on a stream that it has stopped reading, before it hangs up.
const WINDOW = 256_000
// Of the messages that it only gossips about, its neighbours ask for this many in a second.
const GOSSIP_RATE = 10

const idOf = (data) => createHash('sha256').update(data).digest('hex')

/**
 * `messages` are those that it has accepted, and `beyond` the texts of those that have reached its neighbours.
 * `rejected` counts those that it holds against their sender, and `penalties` the GRAFTs within a back-off.
 */
export async function nwaku(t, options = {}) {
  const {
    clock = systemClock,
    topic = PUBSUB_TOPIC,
    maxSize = 150 * 1024,
    port = 0,
    client = 'nwaku-v0.36.0',
  } = options
  const { privateKey = await generateKeyPair('secp256k1'), beyond = new Inbox(), filter = false, rejects } = options
  const host = await createLibp2p({
    start: false,
    privateKey,
    nodeInfo: { userAgent: client },
    addresses: { listen: [`/ip4/127.0.0.1/tcp/${port}`] },
    transports: [tcp()],
    connectionEncrypters: [noise()],
    streamMuxers: [yamux()],
    connectionMonitor: { enabled: false },
    connectionManager: { inboundConnectionThreshold: 100 },
    services: { identify: identify(), ping: ping() },
  })
  const [peers, seen, backOffs, subscribers] = [new Map(), new Set(), new Map(), new Map()]
  const self = {
    host,
    beyond,
    messages: new Inbox(),
    isMeshFull: options.isMeshFull ?? false,
    counts: { connections: 0, rejected: 0, penalties: 0, idleResets: 0 },
    mesh: () => [...peers.values()].filter(({ isInMesh }) => isInMesh).length,
    filterTopics: () => [...subscribers.values()].flatMap(({ topics }) => [...topics]),
  }
  const now = () => monotonic(clock)
  const hasNeighboursAt = options.hasRestarted ? now() + BACK_OFF + 3000 : -Infinity
  const gossiped = { second: 0, count: 0 }

  function send(peer, rpc) {
    peer.wroteAt = now()
    void peer.out.then((stream) => stream.send(prefixed(RPC.encode(rpc)))).catch(() => {})
  }

  function onMessage({ data }) {
    if (seen.has(idOf(data))) return
    seen.add(idOf(data))
    if (rejects?.(data)) return void self.counts.rejected++
    const message = decodeWakuMessage(data)
    self.messages.push(message)
    const second = Math.floor(now() / 1000)
    gossiped.count = second === gossiped.second ? gossiped.count + 1 : 1
    gossiped.second = second
    if (now() >= hasNeighboursAt || gossiped.count <= GOSSIP_RATE)
      beyond.push(String(Buffer.from(message.payload)).trim())
  }

  const backsOffFrom = ({ id }) => now() < (backOffs.get(id) ?? -Infinity)

  function graftIfThereIsRoom(peer) {
    if (backsOffFrom(peer) || self.isMeshFull || peer.isInMesh) return
    peer.isInMesh = true
    send(peer, { control: { graft: [{ topicID: topic }] } })
  }

  function onRpc(peer, { subscriptions, messages, control }) {
    const isBackingOff = backsOffFrom(peer)
    if (subscriptions.some(({ subscribe }) => subscribe)) graftIfThereIsRoom(peer)
    messages.forEach(onMessage)
    if (control?.graft.length > 0 && !peer.isInMesh) {
      if (isBackingOff) self.counts.penalties++
      peer.isInMesh = !isBackingOff && !self.isMeshFull
      if (!peer.isInMesh) {
        const { pruneSeconds = BACK_OFF / 1000 } = options
        // It forgets a back-off a little late.
        backOffs.set(peer.id, now() + 1000 * pruneSeconds + 500)
        send(peer, { control: { prune: [{ topicID: topic, peers: [], backoff: pruneSeconds }] } })
      }
    }
    const listed = control?.ihave.flatMap(({ messageIDs }) => messageIDs) ?? []
    const lacking = listed.filter((id) => !seen.has(Buffer.from(id).toString('hex'))).slice(0, GOSSIP_RATE)
    if (lacking.length > 0) send(peer, { control: { iwant: [{ messageIDs: lacking }] } })
  }

  function leaveMesh(peer) {
    if (peer.isInMesh) backOffs.set(peer.id, now() + BACK_OFF)
    peer.isInMesh = false
  }

  function peerOf(connection) {
    const id = String(connection.remotePeer)
    if (peers.get(id)?.connection === connection) return peers.get(id)
    const peer = { id, connection, isInMesh: false, out: connection.newStream(RELAY), readAt: now() }
    peers.set(id, peer)
    self.counts.connections++
    connection.addEventListener('close', () => leaveMesh(peer))
    send(peer, { subscriptions: [{ topic, subscribe: true }] })
    return peer
  }

  await host.handle(RELAY, async (stream, connection) => {
    const peer = peerOf(connection)
    let received = 0
    stream.addEventListener('message', ({ data }) => {
      received += data.byteLength
    })
    const frames = lpStream(stream, { maxDataLength: maxSize })
    peer.in = stream
    try {
      for (;;) {
        const frame = await frames.read()
        received -= frame.byteLength
        peer.readAt = now()
        onRpc(peer, RPC.decode(frame))
      }
    } catch {
      if (options.hangsUpAtLimit) return connection.abort(new Error('too large'))
      // Writes to it go on succeeding, and pings are answered.
      stream.addEventListener('message', () => received > WINDOW && connection.abort(new Error('window exhausted')))
      await stream.close()
    }
  })

  if (filter) {
    await host.handle(SUBSCRIBE_PROTOCOL, async (stream, connection) => {
      const frames = lpStream(stream)
      const request = new Decoded(REQUEST, (await frames.read()).subarray())
      const subscriber = subscribers.get(connection) ?? { topics: new Set(), out: connection.newStream(PUSH_PROTOCOL) }
      subscriber.out.catch(() => {})
      subscribers.set(connection, subscriber)
      const change = request.number('type') === RequestType.subscribe ? 'add' : 'delete'
      for (const contentTopic of request.texts('contentTopics')) subscriber.topics[change](contentTopic)
      await frames.write(encode(RESPONSE, { id: request.text('id'), status: 200 }))
      await stream.close()
    })
  }

  const stopTimer = every(clock, 10_000, async () => {
    for (const peer of peers.values()) {
      if (peer.connection.status !== 'open' || now() - Math.min(peer.readAt, peer.wroteAt) < IDLE_TIME) continue
      self.counts.idleResets++
      leaveMesh(peer)
      ;(now() - peer.readAt < IDLE_TIME ? await peer.out : peer.in).abort(new Error('idle'))
    }
  })
  function stop() {
    stopTimer()
    return host.stop()
  }
  await host.start()
  t.after(stop)
  const address = String(host.getMultiaddrs()[0])
  return Object.assign(self, {
    address,
    stop,
    heartbeat: () => peers.forEach(graftIfThereIsRoom),
    /** It comes back with its key and port, and has forgotten everything. */
    startAgain: (changes) =>
      nwaku(t, { ...options, ...changes, privateKey, beyond, port: Number(address.split('/')[4]), hasRestarted: true }),
    /** A message from its neighbours. A peer outside its mesh gets it only if `alsoByGossip`. */
    publish(message, alsoByGossip = false) {
      const data = encodeWakuMessage(message)
      for (const peer of peers.values()) if (peer.isInMesh || alsoByGossip) send(peer, { messages: [{ topic, data }] })
      // It encodes a message anew for a push, and leaves out a flag that is off.
      const push = encode(PUSH, {
        message: encodeWakuMessage({ ...message, ephemeral: undefined }),
        pubsubTopic: topic,
      })
      for (const { topics, out } of subscribers.values())
        if (topics.has(message.contentTopic)) void out.then((stream) => stream.send(prefixed(push)))
    },
  })
}
