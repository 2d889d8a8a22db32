import assert from 'node:assert/strict'
import { createHash } from 'node:crypto'
import { test } from 'node:test'
import { RPC } from '@libp2p/gossipsub/message'
import { multiaddr } from '@multiformats/multiaddr'
import { systemClock } from '../../dist/base/clock.js'
import { generatePrivateKey } from '../../dist/crypto/secp256k1.js'
import { encodeWakuMessage, frameSize } from '../../dist/waku2/message.js'
import { V2Node } from '../../dist/waku2/node.js'
import { networkOf } from '../../dist/waku2/sharding.js'
import { FakeClock } from '../support/clock.js'
import { bytes, hex, range, wakuMessage } from '../support/data.js'
import { Inbox, until } from '../support/inbox.js'
import { recordingLog } from '../support/nodes.js'
import { tcpProxy } from '../support/proxy.js'
import { PUBSUB_TOPIC, v2Peer } from '../support/v2-peer.js'

async function v2Node(t, options) {
  const log = recordingLog()
  const listening = { address: '127.0.0.1', tcpPort: 0, websocketPort: 0 }
  const common = { key: generatePrivateKey(), network: networkOf(0, 0), clock: systemClock, log, listening }
  const node = new V2Node({ ...common, ...options })
  await node.start()
  t.after(() => node.stop())
  return Object.assign(node, { log: log.lines, address: node.multiaddrs[0] })
}

test('a peer with only mplex, one with only yamux and one on a WebSocket all relay', async (t) => {
  const node = await v2Node(t)
  const peers = await Promise.all([
    v2Peer(t, node.address, { muxer: 'mplex' }),
    v2Peer(t, node.address),
    v2Peer(t, node.multiaddrs[1]),
  ])
  assert.match(node.multiaddrs[1], /\/ws\/p2p\//)
  for (const [index, peer] of peers.entries())
    await peer.publish(wakuMessage({ payload: `${index}`, contentTopic: '/a' }))
  for (const [index, peer] of peers.entries()) {
    await peer.messages.count(2)
    assert.deepEqual(peer.texts().sort(), ['0', '1', '2'].toSpliced(index, 1))
  }
})

for (const muxer of ['mplex', 'yamux']) {
  test(`a flood over ${muxer} that comes faster than it is handled loses nothing, and other work gets turns`, async (t) => {
    const [node, turns] = [await v2Node(t), new Inbox()]
    const peer = await v2Peer(t, node.address, { muxer })
    node.on('message', () => {
      // Stands for slow work.
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 11)
      setImmediate(() => turns.push(node.traffic.get('received')))
    })
    for (const index of range(120)) await peer.publish(wakuMessage({ payload: Buffer.alloc(100_000, index) }))
    // A turn may take one frame of the muxer, which has up to 1 MiB.
    assert.ok(new Set(await turns.count(120)).size >= 11)
  })
}

test('a malformed, empty or signed message is not forwarded, and costs only its sender', async (t) => {
  const node = await v2Node(t)
  const [bad, good, sink, signing] = await Promise.all([
    ...range(3).map(() => v2Peer(t, node.address)),
    v2Peer(t, node.address, { gossip: { globalSignaturePolicy: 'StrictSign', heartbeatInterval: 100 } }),
  ])
  await signing.publish(wakuMessage())
  const flawed = [{ payload: '' }, { contentTopic: '' }, { meta: Buffer.alloc(65) }].map(wakuMessage)
  for (const message of [...flawed, ...['0aff', '0afe', '0afd'].map(bytes)]) await bad.publish(message)
  await until(() => node.traffic.get('invalid') === 6 && !node.subscribers.includes(String(bad.host.peerId)))
  await good.publish(wakuMessage({ payload: 'fine' }))
  await sink.messages.count(1)
  assert.deepEqual([sink.texts(), node.traffic.get('received')], [['fine'], 1])
})

test('limit: a v2 message, counted with its frame', async (t) => {
  const node = await v2Node(t)
  const peer = await v2Peer(t, node.address)
  const sized = (size) => encodeWakuMessage(wakuMessage({ payload: Buffer.alloc(size) }))
  const most = 150_000 + 153_600 - frameSize(PUBSUB_TOPIC, sized(150_000).length)
  for (const size of [most + 1, most]) await peer.publish(sized(size))
  await until(() => node.traffic.get('received') === 1)
  assert.equal(node.traffic.get('too-large'), 1)
})

test('messages in a row share a frame, ten at most and within the size limit, but not towards go-waku', async (t) => {
  const node = await v2Node(t)
  const peers = [await v2Peer(t, node.address), await v2Peer(t, node.address, { client: 'go-waku' })]
  const frames = peers.map(({ relay }) => t.mock.method(relay, 'handleReceivedRpc').mock)
  const texts = range(30).map((index) => String(index).padEnd(index < 25 ? 10 : 100_000))
  await Promise.all(texts.map((payload) => node.publish(encodeWakuMessage(wakuMessage({ payload })))))
  for (const peer of peers) {
    await peer.messages.count(texts.length)
    assert.deepEqual(peer.texts().sort(), texts.toSorted())
  }
  assert.deepEqual(
    frames.map(({ calls }) => calls.map((call) => call.arguments[1].messages.length).filter(Boolean)),
    [[10, 10, 5, 1, 1, 1, 1, 1], Array(30).fill(1)],
  )
})

test('limit: v2 peers, beside which a static peer has a place', async (t) => {
  const node = await v2Node(t, { maxPeers: 0 })
  const [stranger, known] = [await v2Peer(t), await v2Peer(t)]
  await stranger.host.dial(multiaddr(node.address)).catch(() => {})
  await node.log.find(({ msg }) => /raise --max-v2-peers/.test(msg))
  node.dialler.addStatic([multiaddr(known.address)])
  assert.deepEqual(await until(() => node.subscribers.length > 0 && node.subscribers), [String(known.host.peerId)])
})

test('a metadata request is answered with our cluster and shard', async (t) => {
  const node = await v2Node(t, { network: networkOf(16, 32) })
  const stream = await (await v2Peer(t)).host.dialProtocol(multiaddr(node.address), '/vac/waku/metadata/1.0.0')
  stream.send(bytes('020810'))
  let answer = ''
  for await (const chunk of stream) answer += hex(chunk.subarray())
  assert.equal(answer, '07081010201a0120')
})

test('a peer on another cluster is left, and the log names both clusters', async (t) => {
  const [node, other] = [await v2Node(t, { network: networkOf(16, 32) }), await v2Node(t, { network: networkOf(2, 0) })]
  await node.dialler.dial([multiaddr(other.address)]).catch(() => {})
  const { ourCluster, peerCluster } = await node.log.find(({ level }) => level === 'warn')
  assert.deepEqual([ourCluster, peerCluster], [16, 2])
  await until(() => node.links.size === 0)
})

test('a peer that closes idle connections gets a ping every 10 s, and its own is answered', async (t) => {
  const [clock, pings] = [new FakeClock(), new Inbox()]
  const node = await v2Node(t, { clock })
  const peer = await v2Peer(t, node.address)
  await peer.host.unhandle('/ipfs/ping/1.0.0')
  await peer.host.handle('/ipfs/ping/1.0.0', async (stream) => {
    for await (const chunk of stream) stream.send(chunk)
    pings.push(await stream.close())
  })
  const [link] = node.links.values()
  for (const count of [1, 2, 3]) {
    clock.advance(10_000)
    await pings.count(count)
    await until(() => link.connection.streams.every(({ protocol }) => !/ping/.test(protocol)))
  }
  assert.ok((await peer.host.services.ping.ping(multiaddr(node.address))) >= 0)
  assert.equal(link.connection.status, 'open')
})

test('a dead connection is found by ping, and what was sent into it is in doubt', async (t) => {
  const node = await v2Node(t, { pingInterval: 1 })
  const peer = await v2Peer(t)
  const proxy = await tcpProxy(t, peer.address)
  await node.dialler.dial([multiaddr(proxy.address)])
  await until(() => node.subscribers.length === 1)
  assert.equal(await node.publish(encodeWakuMessage(wakuMessage())), true)
  await peer.messages.count(1)
  proxy.stall()
  // Far more than the send buffer holds.
  const sent = range(250).map((index) => encodeWakuMessage(wakuMessage({ payload: Buffer.alloc(100_000, index) })))
  assert.deepEqual(new Set(await Promise.all(sent.map((data) => node.publish(data)))), new Set([false]))
  assert.ok(node.traffic.get('published') < 220)
  await node.log.find(({ reason }) => reason === 'it does not answer pings')
})

for (const kind of ['ihave', 'iwant']) {
  test(`limit: the ids in the ${kind} lists of one frame`, async (t) => {
    const [node, replies] = [await v2Node(t), new Inbox()]
    const [peer, source] = [await v2Peer(t, node.address), await v2Peer(t, node.address)]
    const known = ['too many', 'within'].map((payload) => encodeWakuMessage(wakuMessage({ payload })))
    for (const data of known) await source.publish(data)
    await peer.messages.count(2)
    peer.relay.handleReceivedRpc = async (_, { messages, control }) => {
      for (const { data } of messages) replies.push(known.findIndex((each) => each.equals(data)))
      for (const { messageIDs } of control?.iwant ?? []) replies.push(messageIDs[0][0])
    }
    for (const [index, count] of [5001, 5000].entries()) {
      const unknown = range(count - 1).map((number) => Buffer.from([index, number >> 8, number]))
      const messageIDs = [createHash('sha256').update(known[index]).digest(), ...unknown]
      const frame = RPC.encode({ control: { [kind]: [{ topicID: PUBSUB_TOPIC, messageIDs }] } })
      peer.relay.streamsOutbound.get(node.id).push(frame)
    }
    assert.deepEqual(await replies.count(1), [1])
  })
}

test('peers that leave just after a GRAFT keep no place in our mesh', async (t) => {
  const node = await v2Node(t)
  const graft = RPC.encode({
    subscriptions: [{ topic: PUBSUB_TOPIC, subscribe: true }],
    control: { graft: [{ topicID: PUBSUB_TOPIC }] },
  })
  // More than a mesh holds.
  for (const _ of range(13)) {
    const { host, relay } = await v2Peer(t, node.address)
    for (const _ of range(8)) relay.streamsOutbound.get(node.id).push(graft)
    await host.stop()
    await until(() => node.links.size === 0)
  }
  const [source, sink] = [await v2Peer(t, node.address), await v2Peer(t, node.address)]
  await source.publish(wakuMessage({ payload: 'forwarded' }))
  await sink.messages.count(1)
  assert.deepEqual(sink.relay.getMeshPeers(PUBSUB_TOPIC), [node.id])
})

test('a static peer that resets our first relay stream is dialled again', async (t) => {
  const [node, peer] = [await v2Node(t), await v2Peer(t)]
  const { promise: firstConnection, resolve } = Promise.withResolvers()
  peer.host.addEventListener('connection:open', ({ detail }) => resolve(detail), { once: true })
  const { registrar } = peer.host.components
  const getProtocols = t.mock.method(registrar, 'getProtocols')
  // Identify and metadata come first.
  getProtocols.mock.mockImplementationOnce(() => assert.fail('busy'), 2)
  node.dialler.addStatic([multiaddr(peer.address)])
  await until(() => node.subscribers.length === 1)
  assert.notEqual((await firstConnection).status, 'open')
})
