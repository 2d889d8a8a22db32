// Who counts as a recipient, over real sockets. The tests count at the far end.
import assert from 'node:assert/strict'
import { describe, test } from 'node:test'
import { setTimeout as sleep } from 'node:timers/promises'
import { encryptPayload } from '../../dist/index.js'
import { shiftableClock } from '../support/clock.js'
import { envelope, TOPIC, wakuMessage } from '../support/data.js'
import { allIdle, allReady, legacyHub, numbered, textsOf, transfers, v2Hub, waiting } from '../support/hubs.js'
import { Inbox, until } from '../support/inbox.js'
import { join } from '../support/legacy-peer.js'
import { daemon } from '../support/nodes.js'
import { launch, MAIN } from '../support/process.js'
import { rpcClient } from '../support/rpc.js'
import { v2Peer } from '../support/v2-peer.js'

const QUICK = { sealPow: 0.002, bridgeTtl: 3 }
const OTHER_TOPIC = 0x01020304

/** Every envelope that has been sealed so far is dead afterwards. Only time does that. */
const outliveTtl = () => sleep(1000 * (QUICK.bridgeTtl + 3))

/** Each bridge names the next on both sides. All name both hubs, unless `hubsOf` says otherwise. */
async function ringOfBridges(t, count, hubsOf = () => ['legacy', 'v2']) {
  const [legacy, v2] = [await legacyHub(t), await v2Hub(t)]
  const bridges = []
  for (let index = 0; index < count; index++) {
    const staticnodeV1 = hubsOf(index).includes('legacy') ? [legacy.link.address] : []
    const staticnodeV2 = hubsOf(index).includes('v2') ? [v2.link.address] : []
    bridges.push(await daemon(t, { ...QUICK, metricsServer: true, staticnodeV1, staticnodeV2 }))
  }
  for (const [index, bridge] of bridges.entries()) {
    bridge.legacy.addPeer(bridges[(index + 1) % count].enode)
    bridge.v2.addPeer(bridges[(index + 1) % count].multiaddrs[0])
  }
  const siblings = ({ peers }) => peers.filter(({ role }) => role === 'bridge').length
  await until(() =>
    bridges.every(({ status }) => siblings(status().legacy) + siblings(status().v2) === 2 * (count - 1)),
  )
  await allReady(...bridges)
  return { legacy, v2, bridges }
}

async function watch(t, address) {
  const child = launch(process.execPath, [MAIN, 'watch', address, '--json'])
  const [lines, notes] = [new Inbox(), new Inbox()]
  child.stdout.on('data', (text) => [...text.matchAll(/\n/g)].map(lines.push))
  child.stderr.on('data', notes.push)
  t.after(() => child.kill())
  await notes.find((text) => /Watching/.test(text))
  return lines
}

describe('recipients', { concurrency: 3 }, () => {
  for (const count of [2, 3]) {
    test(`${count} bridges that name each other keep 100 envelopes while the v2 hub is away`, async (t) => {
      const { legacy, v2, bridges } = await ringOfBridges(t, count)
      const sent = numbered('old', 100)
      v2.link.cut()
      legacy.post(sent)
      await until(() => bridges.every((bridge) => waiting(bridge) === 100 && !bridge.status().ready))
      for (const { metrics } of bridges) {
        const response = await fetch(`${metrics}/ready`)
        const { reasons, failingPeers } = await response.json()
        assert.deepEqual([response.status, reasons[0].split(':')[0]], [503, 'no v2 recipient'])
        assert.deepEqual(
          failingPeers.map(({ address }) => address),
          [v2.link.address],
        )
      }
      // Several redials of each bridge, in which a wrong receipt would have come.
      const dialled = bridges[0].log.items.length
      await until(() => bridges[0].log.items.slice(dialled).some(({ level }) => level === 'warn'))
      assert.deepEqual(
        bridges.map(transfers),
        bridges.map(() => [0, 0]),
      )
      v2.link.restore()
      await Promise.all([v2.messages.count(100), allIdle(...bridges)])
      assert.deepEqual(v2.texts().sort(), sent.sort())
    })
  }

  test('two bridges that name each other keep 50 messages while the legacy hub is away past the ttl', async (t) => {
    const { legacy, v2, bridges } = await ringOfBridges(t, 2)
    const client = await join(bridges[1].enode, { light: true, topics: [TOPIC] })
    const sent = numbered('new', 50)
    legacy.link.cut()
    await until(() => bridges.every((bridge) => !bridge.status().ready))
    await v2.post(sent)
    await client.envelopes.count(50)
    await outliveTtl()
    assert.deepEqual(bridges.map(waiting), [50, 50])
    legacy.link.restore()
    await Promise.all([legacy.envelopes.count(50), allIdle(...bridges)])
    await client.sync()
    // At this ttl a time step comes every second, so the hub may get two seals of one message.
    assert.deepEqual([new Set(textsOf(legacy)), textsOf(client).sort()], [new Set(sent), sent.sort()])
  })

  test('a bridge whose only way to v2 is its sibling delivers through it, and only while the hub is there', async (t) => {
    const { v2, bridges } = await ringOfBridges(t, 2, (index) => (index === 0 ? ['legacy', 'v2'] : ['legacy']))
    // Only the second bridge has these, as if the first had been down for their ttl.
    const post = (data) => bridges[1].legacy.post(envelope({ data }))
    await post('first')
    await Promise.all([v2.messages.count(1), allIdle(...bridges)])
    v2.link.cut()
    await until(() => !bridges[1].status().ready)
    await post('second')
    assert.equal(waiting(bridges[1]), 1)
    v2.link.restore()
    await Promise.all([v2.messages.count(2), allIdle(...bridges)])
    assert.deepEqual(v2.texts(), ['first', 'second'])
  })

  test('of two legacy networks joined through v2 alone, one waits until the other has somebody', async (t) => {
    const first = await daemon(t, QUICK)
    const second = await daemon(t, { ...QUICK, staticnodeV2: [first.multiaddrs[0]] })
    const source = await join(first.enode, { confirmations: true })
    await until(() => first.status().v2.peers[0]?.role === 'bridge')
    const sent = envelope()
    source.post([sent])
    await source.next(11)
    assert.deepEqual([waiting(first), first.status().ready], [1, false])
    const sink = await join(second.enode)
    assert.deepEqual((await sink.envelopes.take()).rlp, sent.rlp)
    await allIdle(first, second)
    assert.deepEqual([first, second].map(transfers), [
      [1, 0],
      [0, 1],
    ])
  })

  test('a bridge on another shard is no recipient', async (t) => {
    const hub = await v2Hub(t, undefined, { topic: '/waku/2/rs/0/1' })
    const other = await daemon(t, { shard: 1, staticnodeV2: [hub.address] })
    await until(() => other.status().v2.peers[0]?.subscribed)
    const bridge = await daemon(t, { staticnodeV2: [other.multiaddrs[0]] })
    await bridge.legacy.post(envelope({ data: 'ours' }))
    await bridge.log.find(({ msg }) => /no v2 peer is subscribed/.test(msg))
    const relay = await v2Peer(t, bridge.multiaddrs[0])
    await relay.messages.count(1)
    assert.deepEqual([relay.texts(), hub.texts()], [['ours'], []])
  })

  test('a second legacy network that got messages during a long v2 outage does not get them again after it', async (t) => {
    const [clock, v2] = [shiftableClock(), await v2Hub(t)]
    const second = await daemon(t, { ...QUICK, clock })
    const first = await daemon(t, { clock, staticnodeV2: [v2.link.address, second.multiaddrs[0]] })
    const [sink, sent] = [await join(second.enode), numbered('old', 20)]
    await until(() => first.status().v2.peers.filter(({ role }) => role).length === 2 && second.status().ready)
    // Half of them cross before the first bridge knows that its hub has gone.
    v2.link.stall()
    for (const data of sent.slice(0, 10)) await first.legacy.post(envelope({ data }))
    await sink.envelopes.count(10)
    v2.link.cut()
    await until(() => !second.status().ready)
    for (const data of sent.slice(10)) await first.legacy.post(envelope({ data }))
    await sink.envelopes.count(20)
    await allIdle(second)
    clock.shift = 300_000
    // As the hub would forward them, once gossipsub has forgotten their ids.
    const relay = await v2Peer(t, second.multiaddrs[0])
    for (const payload of [...sent, 'last']) await relay.publish(wakuMessage({ payload }))
    await sink.envelopes.find(({ data }) => String(data) === 'last')
    assert.deepEqual(textsOf(sink), [...sent, 'last'])
  })

  test('watch on the multiaddr shows 60 waiting envelopes, and a relay that joins later gets them', async (t) => {
    const bridge = await daemon(t)
    const sent = numbered('old', 60)
    for (const data of sent) await bridge.legacy.post(envelope({ data }))
    await (await watch(t, bridge.multiaddrs[0])).count(60)
    const relay = await v2Peer(t, bridge.multiaddrs[0])
    await Promise.all([relay.messages.count(60), allIdle(bridge)])
    assert.deepEqual([relay.texts(), transfers(bridge)], [sent, [60, 0]])
  })

  test('watch on the enode, and a light client and a filter of another topic, use up no message', async (t) => {
    const bridge = await daemon(t, { ...QUICK, rpc: true })
    const { call } = rpcClient(bridge.rpc)
    await call('shh_newMessageFilter', { symKeyID: await call('shh_newSymKey'), topics: ['0x01020304'] })
    const client = await join(bridge.enode, { light: true, topics: [OTHER_TOPIC] })
    const [seen, v2] = [await watch(t, bridge.enode), await v2Peer(t, bridge.multiaddrs[0])]
    const sent = numbered('new', 20)
    for (const payload of sent) await v2.publish(wakuMessage({ payload }))
    await seen.count(20)
    await outliveTtl()
    const full = await join(bridge.enode)
    await Promise.all([full.envelopes.count(20), allIdle(bridge)])
    assert.deepEqual([textsOf(full), textsOf(client), seen.items.length], [sent, [], 20])
  })

  test('while the static hub is away, end points get 20 at once, the hub on its return, and nobody twice', async (t) => {
    const hub = await legacyHub(t)
    hub.link.cut()
    const bridge = await daemon(t, { ...QUICK, rpc: true, staticnodeV1: [hub.link.address] })
    const [{ call }, symKey] = [rpcClient(bridge.rpc), Buffer.alloc(32, 1)]
    const symKeyID = await call('shh_addSymKey', `0x${symKey.toString('hex')}`)
    const filter = await call('shh_newMessageFilter', { symKeyID, topics: ['0x007f80ff'] })
    const [client, v2] = [
      await join(bridge.enode, { light: true, topics: [TOPIC] }),
      await v2Peer(t, bridge.multiaddrs[0]),
    ]
    const sent = numbered('new', 20).map((text) => encryptPayload(Buffer.from(text), { symKey }))
    for (const payload of sent) await v2.publish(wakuMessage({ payload }))
    await client.envelopes.count(20)
    assert.equal((await call('shh_getFilterMessages', filter)).length, 20)
    await outliveTtl()
    assert.deepEqual([waiting(bridge), bridge.status().problems[0].split(':')[0]], [20, 'no legacy relay'])
    hub.link.restore()
    await Promise.all([hub.envelopes.count(20), allIdle(bridge), client.sync()])
    const dataOf = ({ envelopes }) => envelopes.items.map(({ data }) => data)
    assert.deepEqual([dataOf(hub), dataOf(client), await call('shh_getFilterMessages', filter)], [sent, sent, []])
  })
})
