import assert from 'node:assert/strict'
import { randomBytes } from 'node:crypto'
import { test } from 'node:test'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { formatEnode, nodeIdOf } from '../../dist/address/enode.js'
import { generatePrivateKey } from '../../dist/crypto/secp256k1.js'
import { toWakuMessage } from '../../dist/index.js'
import { shiftableClock } from '../support/clock.js'
import { envelope, envelopeWithPow, range, unixNow, wakuMessage } from '../support/data.js'
import { Inbox, until } from '../support/inbox.js'
import { join } from '../support/legacy-peer.js'
import { daemon, legacyNode } from '../support/nodes.js'
import { freePort } from '../support/process.js'
import { tcpProxy } from '../support/proxy.js'
import { v2Peer } from '../support/v2-peer.js'

const textsOf = (peer) => peer.envelopes.items.map(({ data }) => String(data))
const dropsOf = (bridge) =>
  Object.fromEntries(Object.entries(bridge.status().bridge.drops).filter(([, count]) => count))
const isIdle = (bridge) => bridge.status().bridge.outbox.messages === 0

async function withPeers(t, options) {
  const bridge = await daemon(t, options)
  return {
    bridge,
    legacy: await join(bridge.enode, { confirmations: true }),
    v2: await v2Peer(t, bridge.multiaddrs[0]),
  }
}

for (const count of [1, 2]) {
  test(`1,000 messages each way through ${count} bridge(s) arrive once, and the traffic stops`, async (t) => {
    const [hub, v2] = [await legacyNode(t), await v2Peer(t)]
    const options = { staticnodeV1: [hub.enode], staticnodeV2: [v2.address], sealPow: 0.002, bridgeTtl: 120 }
    const bridges = await Promise.all(range(count).map(() => daemon(t, options)))
    const legacy = await join(hub.enode)
    await until(
      () =>
        bridges.every((bridge) => bridge.status().ready) && v2.relay.getMeshPeers('/waku/2/rs/0/0').length === count,
    )
    const [old, young] = ['old', 'new'].map((word) => range(1000).map((index) => `${word} ${index}`))
    legacy.post(old.map((data) => envelope({ data })))
    for (const payload of young) await v2.publish(wakuMessage({ payload }))
    await Promise.all([legacy.envelopes.count(1000), v2.messages.count(1000)])
    await until(() => bridges.every(isIdle))
    // Each way keeps its order, so any echo would come before these.
    legacy.post([envelope({ data: 'last old' })])
    await v2.publish(wakuMessage({ payload: 'last new' }))
    await until(() => v2.texts().includes('last old') && textsOf(legacy).includes('last new') && bridges.every(isIdle))
    assert.deepEqual(
      [v2.texts(), textsOf(legacy)],
      [
        [...old, 'last old'],
        [...young, 'last new'],
      ],
    )
  })
}

test('two legacy networks joined only through v2 see the same envelope', async (t) => {
  const first = await daemon(t)
  const second = await daemon(t, { staticnodeV2: [first.multiaddrs[0]] })
  const [source, sink] = [await join(first.enode, { dialect: 'shh/6' }), await join(second.enode)]
  const sent = envelope()
  source.post([sent])
  assert.deepEqual((await sink.envelopes.take()).rlp, sent.rlp)
})

test('an envelope whose PoW is too low for every peer of the far network is sealed anew', async (t) => {
  const bridge = await daemon(t)
  const [legacy, weak] = [await join(bridge.enode, { pow: 0.2 }), envelopeWithPow(0.002, 0.2)]
  await (await v2Peer(t, bridge.multiaddrs[0])).publish(toWakuMessage(weak))
  assert.deepEqual((await legacy.envelopes.take()).data, weak.data)
})

test("a version 1 message's payload is the envelope's data, sealed for a stock Go node", async (t) => {
  const { legacy, v2 } = await withPeers(t)
  const message = wakuMessage({ payload: randomBytes(284) })
  await v2.publish(message)
  const sealed = await legacy.envelopes.take()
  assert.deepEqual([sealed.data, sealed.ttl], [message.payload, 30])
  assert.ok(sealed.powFor(41) >= 0.2)
})

test('other content topics and versions are counted and relayed, and do not cross', async (t) => {
  const { bridge, legacy, v2 } = await withPeers(t)
  const other = await v2Peer(t, bridge.multiaddrs[0])
  for (const contentTopic of ['/app/1/chat/proto', '/waku/1/0xzz/rfc26', '/a'])
    await v2.publish(wakuMessage({ contentTopic }))
  await v2.publish(wakuMessage({ version: 2 }))
  await v2.publish(wakuMessage({ payload: 'crosses' }))
  await Promise.all([other.messages.count(5), legacy.envelopes.count(1)])
  assert.deepEqual([textsOf(legacy), dropsOf(bridge)], [['crosses'], { 'other-content-topic': 3, 'other-version': 1 }])
})

test('200 KiB of data is relayed and counted as too large, and the next small envelope crosses', async (t) => {
  const { bridge, legacy, v2 } = await withPeers(t, { wakuV1Pow: 0, envelopeMeta: false })
  const other = await join(bridge.enode)
  legacy.post([randomBytes(200 * 1024), '', 'small'].map((data) => envelope({ data, pow: 0 })))
  await Promise.all([other.envelopes.count(3), v2.messages.count(1)])
  assert.deepEqual([v2.texts(), dropsOf(bridge)], [['small'], { 'too-large': 1, empty: 1 }])
  assert.equal(v2.messages.items[0].meta, undefined)
})

test('an envelope that arrives 2 s before the first v2 peer is delivered once', async (t) => {
  const clock = shiftableClock()
  const bridge = await daemon(t, { clock })
  const legacy = await join(bridge.enode, { confirmations: true })
  legacy.post([envelope({ data: 'early' })])
  await legacy.next(11)
  clock.shift = 2000
  const v2 = await v2Peer(t, bridge.multiaddrs[0])
  await until(() => isIdle(bridge))
  assert.deepEqual([v2.texts(), bridge.status().bridge.transfers.v1_to_v2], [['early'], 1])
})

test('static peers that start late and then restart are dialled again, and bridging resumes', async (t) => {
  const [key, privateKey] = [generatePrivateKey(), await generateKeyPair('secp256k1')]
  const [legacyPort, v2Port] = [await freePort(), await freePort()]
  const bridge = await daemon(t, {
    staticnodeV1: [formatEnode({ id: nodeIdOf(key), host: '127.0.0.1', port: legacyPort })],
    staticnodeV2: [`/ip4/127.0.0.1/tcp/${v2Port}/p2p/${privateKey.publicKey}`],
  })
  await bridge.log.when((lines) => lines.filter(({ msg }) => /cannot reach a static peer/.test(msg)).length === 2)
  for (const round of ['late', 'restarted']) {
    const [hub, v2] = [
      await legacyNode(t, { key, port: legacyPort }),
      await v2Peer(t, undefined, { privateKey, port: v2Port }),
    ]
    const arrived = new Inbox()
    hub.on('envelope', ({ data }) => arrived.push(String(data))).post(envelope({ data: `old ${round}` }))
    await v2.messages.count(1)
    await until(() => v2.relay.getSubscribers('/waku/2/rs/0/0').length > 0)
    await v2.publish(wakuMessage({ payload: `new ${round}` }))
    await arrived.find((text) => text === `new ${round}`)
    assert.deepEqual(v2.texts(), [`old ${round}`])
    await until(() => isIdle(bridge))
    await Promise.all([hub.stop(), v2.host.stop()])
  }
})

test('what was sent into a dead connection is sent again, on either side', async (t) => {
  const [hub, v2] = [await legacyNode(t), await v2Peer(t)]
  const [toHub, toV2] = [await tcpProxy(t, hub.enode), await tcpProxy(t, v2.address)]
  const bridge = await daemon(t, { staticnodeV1: [toHub.address], staticnodeV2: [toV2.address], pingInterval: 1 })
  const legacy = await join(hub.enode)
  await until(() => bridge.status().ready)
  toV2.stall()
  legacy.post([envelope({ data: 'old' })])
  await v2.messages.count(1)
  await until(() => isIdle(bridge) && v2.relay.getSubscribers('/waku/2/rs/0/0').length > 0)
  toHub.stall()
  await v2.publish(wakuMessage({ payload: 'new' }))
  await legacy.envelopes.count(1)
  assert.deepEqual([v2.texts(), textsOf(legacy)], [['old'], ['new']])
})

test('a message waits while the only legacy peer demands too much PoW, and a local filter takes it', async (t) => {
  const bridge = await daemon(t)
  await join(bridge.enode, { pow: 5 })
  await (await v2Peer(t, bridge.multiaddrs[0])).publish(wakuMessage({ payload: 'patient' }))
  const { demanded, sealPow } = await bridge.log.find(({ msg }) => /raise --seal-pow/.test(msg))
  assert.deepEqual([demanded, sealPow], [5, 0.2])
  await until(() => !isIdle(bridge))
  const heard = await new Promise((resolve) => bridge.legacy.onEnvelope(resolve))
  assert.equal(String(heard.data), 'patient')
})

test('with a full outbox, an envelope is relayed and not confirmed, and crosses when it is sent again', async (t) => {
  const bridge = await daemon(t, { maxOutboxSize: 1024 })
  const legacy = await join(bridge.enode, { confirmations: true })
  const sent = range(3).map((index) => envelope({ data: String(index) }))
  legacy.post(sent)
  assert.match(String(await legacy.next(12)), /no room to store it/)
  const v2 = await v2Peer(t, bridge.multiaddrs[0])
  await until(() => isIdle(bridge))
  assert.deepEqual([legacy.packets.items, v2.texts()], [[], ['0', '1']])
  legacy.post(sent)
  await Promise.all([legacy.next(11), v2.messages.count(3)])
})

for (const [options, toV2, toLegacy] of [
  [{ bridgeDirection: 'v1-to-v2' }, ['old 1', 'old 2'], []],
  [{ bridgeDirection: 'v2-to-v1' }, [], ['new 1', 'new 2']],
  [{ bridgeTopic: ['0x00000001'] }, ['old 1'], ['new 1']],
  [{ bridgeExcludeTopic: ['00000001'] }, ['old 2'], ['new 2']],
]) {
  test(`an operator can choose ${JSON.stringify(options)}`, async (t) => {
    const { bridge, legacy, v2 } = await withPeers(t, options)
    for (const topic of [1, 2]) {
      legacy.post([envelope({ topic, data: `old ${topic}`, sent: unixNow() })])
      await v2.publish(wakuMessage({ payload: `new ${topic}`, contentTopic: `/waku/1/0x0000000${topic}/rfc26` }))
    }
    await Promise.all([v2.messages.count(toV2.length), legacy.envelopes.count(toLegacy.length)])
    await until(() => dropsOf(bridge).filtered === 2 && isIdle(bridge))
    assert.deepEqual([v2.texts(), textsOf(legacy)], [toV2, toLegacy])
  })
}

test('P2P packets reach the library from trusted peers only, and are never forwarded or bridged', async (t) => {
  const { bridge, legacy, v2 } = await withPeers(t)
  const [other, heard] = [await daemon(t, { relay: false }), new Inbox()]
  bridge.legacy.onP2pMessage(({ data }, peer) => heard.push(['message', String(data), peer]))
  bridge.legacy.onP2pRequest((rlp) => heard.push(['request', rlp[0]]))
  bridge.legacy.onRequestComplete((rlp) => heard.push(['complete', rlp[0]]))
  await other.legacy.connect(bridge.enode)
  for (const [index, data] of ['untrusted', 'trusted'].entries()) {
    await other.legacy.sendP2pMessage(bridge.enode, [envelope({ data, sent: 5 })])
    await other.legacy.sendRequestComplete(bridge.enode, Buffer.from([index]))
    await other.legacy.sendP2pRequest(bridge.enode, Buffer.from([index]))
    await heard.find(([kind, number]) => kind === 'request' && number === index)
    bridge.legacy.trust(other.enode)
  }
  assert.deepEqual(heard.items, [
    ['request', 0],
    ['message', 'trusted', other.enode.slice(8, 136)],
    ['complete', 1],
    ['request', 1],
  ])
  const confirmed = new Promise((resolve) => other.legacy.onConfirmed(resolve))
  const ordinary = envelope({ data: 'ordinary' })
  await other.legacy.sendP2pMessage(bridge.enode, [envelope({ data: 'alive' })])
  await other.legacy.post(ordinary)
  await Promise.all([legacy.envelopes.count(1), v2.messages.count(1)])
  assert.deepEqual([textsOf(legacy), v2.texts(), await confirmed], [['ordinary'], ['ordinary'], ordinary.hash])
})
