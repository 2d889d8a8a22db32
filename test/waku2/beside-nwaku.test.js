// A daemon beside a relay that acts as nwaku does. The tests count beyond that relay.
import assert from 'node:assert/strict'
import { readFileSync, writeFileSync } from 'node:fs'
import { join as joinPath } from 'node:path'
import { describe, test } from 'node:test'
import { RPC } from '@libp2p/gossipsub/message'
import { encodeWakuMessage } from '../../dist/waku2/message.js'
import { RestartWait } from '../../dist/waku2/relay/restart-wait.js'
import { FakeClock, skippingClock } from '../support/clock.js'
import { bytes, CONTENT_TOPIC, envelope, range, wakuMessage } from '../support/data.js'
import { allIdle, allReady, numbered, textsOf, waiting } from '../support/hubs.js'
import { Inbox, until } from '../support/inbox.js'
import { join } from '../support/legacy-peer.js'
import { daemon } from '../support/nodes.js'
import { nwaku } from '../support/nwaku.js'
import { cli, launch, MAIN, tempFolder } from '../support/process.js'
import { PUBSUB_TOPIC, v2Peer } from '../support/v2-peer.js'

const STATUS = { clusterId: 16, shard: 32 }
const STATUS_TOPIC = '/waku/2/rs/16/32'
const SMALL = numbered('small', 30)

/** With a skipping clock, pings come seldom, so that none is waiting for its answer while time is skipped. */
async function beside(t, relay, options) {
  const pings = options?.clock && { pingInterval: 86_400 }
  const bridge = await daemon(t, { wakuV1Pow: 0, sealPow: 0.002, staticnodeV2: [relay.address], ...pings, ...options })
  const legacy = await join(bridge.enode)
  await until(() => bridge.status().v2.peers.some(({ subscribed }) => subscribed))
  async function post(texts) {
    const envelopes = texts.map((data) => envelope({ data, pow: 0, ttl: 600 }))
    for (const each of envelopes) await bridge.legacy.post(each)
    return envelopes
  }
  return { ...bridge, client: legacy, post, heardBy: () => bridge.status().v2.shards[0].heardBy }
}

describe("a peer's size limit", { concurrency: 4 }, () => {
  for (const size of [160_000, 400_000]) {
    test(`an envelope of ${size} bytes is withheld, and says so; all that fits arrives on the same connection`, async (t) => {
      const relay = await nwaku(t, { topic: STATUS_TOPIC })
      const bridge = await beside(t, relay, STATUS)
      const [large] = await bridge.post(['large'.padEnd(size), ...SMALL, 'fits'.padEnd(150_000)])
      assert.deepEqual(await relay.beyond.count(31), [...SMALL, 'fits'])
      await until(() => waiting(bridge) === 1)
      const { outcome, lastError } = bridge.trace(large.hash)
      assert.match(
        `${outcome}: ${lastError}`,
        new RegExp(`^waiting: .*size limit is below ${size / 1000}0\\d\\d bytes`),
      )
      assert.equal((await bridge.log.find(({ msg }) => /size limit/.test(msg))).detail, lastError)
      assert.deepEqual([relay.counts.connections, bridge.status().ready], [1, true])
    })
  }

  for (const [maxSize, size] of [
    [150 * 1024, 160_000],
    [150 * 1024, 400_000],
    [40_000, 50_000],
  ]) {
    test(`with a limit of ${maxSize}, a relayed message of ${size} bytes costs no other`, async (t) => {
      const relay = await nwaku(t, { topic: STATUS_TOPIC, maxSize })
      const bridge = await beside(t, relay, STATUS)
      const stranger = await v2Peer(t, bridge.multiaddrs[0], { topic: STATUS_TOPIC })
      for (const payload of ['large'.padEnd(size), ...SMALL, 'fits'.padEnd(maxSize - 200)])
        await stranger.publish(wakuMessage({ payload, contentTopic: '/other' }))
      assert.deepEqual([await relay.beyond.count(31), relay.counts.connections], [[...SMALL, 'fits'], 1])
    })
  }

  test('a limit below all that we expect is found too, and what was written after the failure is sent again', async (t) => {
    const relay = await nwaku(t, { maxSize: 4000 })
    const bridge = await beside(t, relay)
    await bridge.post(['large'.padEnd(5000), ...SMALL, 'fits'.padEnd(3000)])
    assert.deepEqual(await relay.beyond.count(31), [...SMALL, 'fits'])
    await until(() => waiting(bridge) === 1)
  })

  test('our own lists of ids shrink to fit a low limit', async (t) => {
    const relay = await nwaku(t, { maxSize: 4000 })
    const bridge = await daemon(t, { wakuV1Pow: 0, publishRate: 0 })
    for (const data of numbered('old', 400)) await bridge.legacy.post(envelope({ data, pow: 0 }))
    bridge.v2.addPeer(relay.address)
    await allIdle(bridge)
    assert.deepEqual([relay.beyond.items.length, relay.counts.connections], [400, 1])
  })

  test('a withheld envelope arrives once the relay has been restarted with a higher limit', async (t) => {
    const relay = await nwaku(t, { topic: STATUS_TOPIC })
    const bridge = await beside(t, relay, { ...STATUS, relayRestartWait: 0 })
    await bridge.post(['large'.padEnd(160_000)])
    await bridge.log.find(({ msg }) => /size limit/.test(msg))
    await relay.stop()
    await relay.startAgain({ maxSize: 2 ** 20 })
    assert.deepEqual(await relay.beyond.count(1), ['large'])
  })

  test('a peer that hangs up at a large message is given it twice, and then gets the rest', async (t) => {
    const relay = await nwaku(t, { topic: STATUS_TOPIC, hangsUpAtLimit: true })
    const bridge = await beside(t, relay, STATUS)
    await bridge.post(['large'.padEnd(400_000), ...SMALL])
    await Promise.all([relay.beyond.count(30), bridge.log.find(({ msg }) => /size limit/.test(msg))])
    assert.deepEqual([relay.beyond.items.toSorted(), relay.counts.connections], [SMALL.toSorted(), 3])
  })

  test('post fails for a message over the limit, and says why', async (t) => {
    const relay = await nwaku(t, { topic: STATUS_TOPIC })
    const post = (size) =>
      cli(['post', relay.address, '--cluster-id=16', '--shard=32', '--topic=007f80ff'], { input: 'x'.repeat(size) })
    const [large, fitting] = [await post(200_000), await post(100_000)]
    assert.match(large.stderr, /too large for this peer, whose size limit is below 2000\d\d bytes/)
    assert.deepEqual([large.status, fitting.status, relay.messages.items.length], [1, 0, 1])
  })
})

test('nothing is forwarded that a deployed relay would hold against us, and its sender is not blamed', async (t) => {
  // A padded version, tag, length and unknown field; too wide a version and flag; a proof that is no protobuf.
  const tails = ['188100', '980001', '5a810000', '208100', '18808080808001', 'f80102', 'aa0101ff'].map(bytes)
  const relay = await nwaku(t, { rejects: (data) => tails.some((tail) => tail.equals(data.subarray(-tail.length))) })
  const bridge = await beside(t, relay, { lightpush: true })
  const stranger = await v2Peer(t, bridge.multiaddrs[0])
  const flawed = range(3).flatMap(() => tails.map((tail) => Buffer.concat([encodeWakuMessage(wakuMessage()), tail])))
  for (const data of flawed) await stranger.publish(data)
  await stranger.publish(wakuMessage({ payload: 'fine' }))
  assert.deepEqual([await relay.beyond.count(1), relay.counts.rejected], [['fine'], 0])
  assert.equal(bridge.status().v2.messages.invalid, flawed.length)
  await assert.rejects(bridge.v2.publish(wakuMessage({ rateLimitProof: bytes('ff') })), /proof is no protobuf/)
})

test("a message's author, for which Go relays would blame us, is left out when it is forwarded", async (t) => {
  const bridge = await daemon(t)
  const [source, sink] = [await v2Peer(t, bridge.multiaddrs[0]), await v2Peer(t, bridge.multiaddrs[0])]
  const frames = t.mock.method(sink.relay, 'handleReceivedRpc').mock
  const [stream] = source.relay.streamsOutbound.values()
  stream.push(
    RPC.encode({ messages: [{ topic: PUBSUB_TOPIC, data: encodeWakuMessage(wakuMessage()), from: bytes('01') }] }),
  )
  await sink.messages.count(1)
  assert.deepEqual(
    frames.calls.flatMap((call) => call.arguments[1].messages.map(({ from }) => from)),
    [undefined],
  )
})

for (const direction of ['to it', 'from it']) {
  test(`the link and the mesh last through twelve minutes of traffic ${direction}`, async (t) => {
    const clock = skippingClock()
    const relay = await nwaku(t, { clock })
    const bridge = await beside(t, relay, { clock })
    await allReady(bridge)
    for (const [index, payload] of numbered('tick', 12).entries()) {
      clock.skip(60_000)
      if (direction === 'to it')
        await Promise.all([bridge.post([payload]).then(() => allIdle(bridge)), relay.beyond.count(index + 1)])
      else {
        relay.publish(wakuMessage({ payload }))
        await Promise.all([bridge.client.envelopes.count(index + 1), allIdle(bridge)])
      }
    }
    assert.deepEqual([relay.counts, relay.mesh()], [{ connections: 1, rejected: 0, penalties: 0, idleResets: 0 }, 1])
  })
}

test('watch connects again when its peer has restarted', async (t) => {
  const relay = await nwaku(t)
  const watch = launch(process.execPath, [MAIN, 'watch', relay.address, '--json', '--count=2'])
  const lines = new Inbox()
  watch.stdout.on('data', lines.push)
  await until(() => relay.mesh() === 1)
  relay.publish(wakuMessage())
  await lines.count(1)
  await relay.stop()
  const again = await relay.startAgain()
  await until(() => again.mesh() === 1)
  again.publish(wakuMessage())
  const { status, stderr } = await watch.finished
  assert.equal(status, 0)
  assert.match(stderr, /Connecting again.*Watching again/s)
})

describe('a full mesh', { concurrency: 3 }, () => {
  test('without a filter service we are not ready, and say what helps, until the relay has room', async (t) => {
    const relay = await nwaku(t, { isMeshFull: true, pruneSeconds: 1 })
    const bridge = await beside(t, relay, { metricsServer: true })
    await until(() => /miss messages/.test(bridge.status().problems))
    const response = await fetch(`${bridge.metrics}/ready`)
    assert.equal(response.status, 503)
    assert.match(await response.text(), /no v2 relay has us in its mesh.*filter service.*--staticnode-v2.*dial us/)
    // A peer that hears the network only through us changes nothing.
    await v2Peer(t, bridge.multiaddrs[0])
    assert.equal(bridge.heardBy(), 'gossip')
    relay.isMeshFull = false
    await until(() => relay.heartbeat() ?? bridge.status().ready)
    assert.equal(relay.counts.penalties, 0)
  })

  test('with one, each message crosses once, also if gossip brings it in other bytes', async (t) => {
    const relay = await nwaku(t, { isMeshFull: true, filter: true })
    const bridge = await beside(t, relay, { bridgeTopic: ['0x007f80ff'] })
    const [sent, heard] = [numbered('behind', 100), []]
    bridge.v2.onMessage(({ payload }) => heard.push(String(Buffer.from(payload))))
    await until(() => bridge.heardBy() === 'filter')
    for (const [index, payload] of sent.entries())
      relay.publish(wakuMessage({ payload, ephemeral: false }), index % 2 === 0)
    await bridge.client.envelopes.count(100)
    assert.deepEqual([textsOf(bridge.client).sort(), heard.sort()], [sent.sort(), sent])
    assert.deepEqual([bridge.status().ready, bridge.status().advice], [true, []])
  })

  test('with no topics named, those in use are subscribed to, and the operator is told of the gap', async (t) => {
    const relay = await nwaku(t, { isMeshFull: true, filter: true })
    const bridge = await beside(t, relay)
    await until(() => /--bridge-topic/.test(bridge.status().problems))
    await bridge.post(['hello'])
    await allReady(bridge)
    assert.deepEqual(relay.filterTopics(), [CONTENT_TOPIC])
    assert.match(bridge.status().advice.join(), /only the topics that we know of/)
  })
})

describe('restarts', { concurrency: 3 }, () => {
  async function restartWithBacklog(t, options) {
    const clock = skippingClock()
    const relay = await nwaku(t, { clock })
    const bridge = await beside(t, relay, { clock, ...options })
    await allReady(bridge)
    await relay.stop()
    await until(() => bridge.status().v2.peers.length === 0)
    const [first] = await bridge.post(numbered('old', 300))
    return { clock, bridge, first, relay: await relay.startAgain() }
  }

  test('a backlog waits for a relay that has restarted, also through a lost connection, and the trace says so', async (t) => {
    const { clock, bridge, first, relay } = await restartWithBacklog(t)
    await bridge.log.find(({ msg }) => /has restarted/.test(msg))
    for (const connection of relay.host.getConnections()) connection.abort(new Error('cut'))
    await until(() => relay.counts.connections === 2 && bridge.status().v2.peers[0]?.subscribed)
    clock.skip(55_000)
    assert.deepEqual([bridge.trace(first.hash).reason, relay.messages.items.length], ['relay-restarted', 0])
    clock.skip(15_000)
    await relay.beyond.count(8)
    assert.ok(relay.messages.items.length < 20)
    await until(() => clock.skip(125) ?? relay.beyond.items.length === 300)
    assert.deepEqual(relay.beyond.items, numbered('old', 300))
  })

  test('the rate follows the steps, and stays low if too few messages have come for the relay to rejoin', () => {
    const ratesWith = (messages) => {
      const clock = new FakeClock()
      const wait = new RestartWait(clock, 70_000, () => {})
      wait.onConnection(true)
      wait.onGraft(50_000)
      return [69, 2, 45, 25, 35 * 60].map((seconds, step) => {
        clock.advance(1000 * seconds)
        for (const _ of range(step === 1 ? messages : 0)) wait.onSent()
        return wait.maxRate
      })
    }
    assert.deepEqual(ratesWith(4), [0, 8, 0, undefined, undefined])
    assert.deepEqual(ratesWith(3), [0, 8, 8, 8, undefined])
  })

  test('with --relay-restart-wait 0 it does not wait, and most of it goes no further', async (t) => {
    const { bridge, relay } = await restartWithBacklog(t, { relayRestartWait: 0 })
    await Promise.all([relay.messages.count(300), allIdle(bridge)])
    assert.ok(relay.beyond.items.length < 100)
  })

  test('after a lost connection, and after our own restart, no GRAFT is sent within the back-off', async (t) => {
    const clock = skippingClock()
    const relay = await nwaku(t, { clock })
    const first = await beside(t, relay, { clock })
    await allReady(first)
    for (const connection of relay.host.getConnections()) connection.abort(new Error('cut'))
    await until(() => relay.counts.connections === 2 && /miss messages/.test(first.status().problems))
    clock.skip(63_000)
    await until(() => first.heardBy() === 'mesh' && relay.mesh() === 1)
    await first.stop()
    const second = await beside(t, relay, { clock, dataDir: first.dataDir })
    await until(() => /back-off ends in (5\d|60) s/.test(second.status().problems))
    await second.post(['meanwhile'])
    await relay.beyond.count(1)
    clock.skip(63_000)
    await until(() => second.heardBy() === 'mesh' && relay.mesh() === 1)
    assert.equal(relay.counts.penalties, 0)
  })

  test('back-offs.json is read in format 1, passed over if it is damaged, and refused if it is newer', async (t) => {
    const [relay, dataDir] = [await nwaku(t, { isMeshFull: true }), tempFolder()]
    const path = joinPath(dataDir, 'back-offs.json')
    const backOffs = [{ peerId: String(relay.host.peerId), pubsubTopic: PUBSUB_TOPIC, leftMs: 500_000 }]
    writeFileSync(path, JSON.stringify({ version: 1, writtenAtMs: Date.now() - 100_000, isFinal: true, backOffs }))
    const bridge = await beside(t, relay, { dataDir })
    await until(() => /back-off ends in (39\d|400) s/.test(bridge.status().problems))
    await bridge.stop()
    writeFileSync(path, readFileSync(path).subarray(0, 20))
    await (await daemon(t, { dataDir })).stop()
    writeFileSync(path, '{"version":2}')
    await assert.rejects(daemon(t, { dataDir }), /back-offs.json has format version 2/)
  })
})

test('a message that a validator has ignored gets no receipt that says more than that it was read', async (t) => {
  const [bridge, relay] = [await daemon(t, { wakuV1Pow: 0 }), await v2Peer(t)]
  relay.relay.topicValidators.set(PUBSUB_TOPIC, (_, { data }) => (data.length > 4000 ? 'ignore' : 'accept'))
  const sent = [...SMALL.slice(0, 15), 'large'.padEnd(4096), ...SMALL.slice(15)].map((data) =>
    envelope({ data, pow: 0 }),
  )
  for (const each of sent) await bridge.legacy.post(each)
  bridge.v2.addPeer(relay.address)
  await Promise.all([relay.messages.count(30), allIdle(bridge)])
  assert.deepEqual(
    bridge.trace(sent[15].hash).receipts.map(({ receipt }) => receipt),
    ['ping'],
  )
})
