import assert from 'node:assert/strict'
import { test } from 'node:test'
import { messageHash } from '../../dist/index.js'
import { envelope, hex, wakuMessage } from '../support/data.js'
import { allIdle } from '../support/hubs.js'
import { until } from '../support/inbox.js'
import { join } from '../support/legacy-peer.js'
import { daemon } from '../support/nodes.js'
import { cli, freePort } from '../support/process.js'
import { PUBSUB_TOPIC, v2Peer } from '../support/v2-peer.js'

const hashOf = (message) => `0x${hex(messageHash(PUBSUB_TOPIC, message))}`

async function trace({ metrics }, hash) {
  const response = await fetch(`${metrics}/trace/${typeof hash === 'string' ? hash : hex(hash)}`)
  return response.ok ? response.json() : response.status
}

test('an envelope is traced while it waits, through a restart, and by either hash once it has crossed', async (t) => {
  const first = await daemon(t, { metricsServer: true })
  const [source, sent] = [await join(first.enode, { confirmations: true }), envelope()]
  source.post([sent])
  await source.next(11)
  const waiting = await trace(first, sent.hash)
  assert.deepEqual(
    [waiting.outcome, waiting.reason, waiting.from, waiting.endedAt],
    ['waiting', 'no-recipient', source.id, null],
  )
  await first.stop()

  const bridge = await daemon(t, { metricsServer: true, dataDir: first.dataDir })
  const v2 = await v2Peer(t, bridge.multiaddrs[0])
  await allIdle(bridge)
  const crossed = await trace(bridge, hashOf(v2.messages.items[0]))
  assert.deepEqual(await trace(bridge, `0X${hex(sent.hash).toUpperCase()}`), crossed)
  assert.deepEqual(
    [crossed.outcome, crossed.envelopeHash, crossed.receivedAt, crossed.receipts],
    [
      'crossed',
      `0x${hex(sent.hash)}`,
      waiting.receivedAt,
      [{ by: String(v2.host.peerId), role: 'relay', receipt: 'echo' }],
    ],
  )
  assert.ok(crossed.receivedAt <= crossed.sentAt && crossed.sentAt <= crossed.endedAt)

  const ask = (...args) => cli(['trace', ...args, '--daemon', bridge.metrics])
  assert.deepEqual(JSON.parse((await ask(hex(sent.hash), '--json')).stdout), crossed)
  assert.match((await ask(hex(sent.hash))).stdout, /^Crossed: a relay has it\n.*receipt +echo, from the relay 12D3/s)
})

test('a sealed, a dropped and a refused message are traced, and an unknown one is not found', async (t) => {
  const bridge = await daemon(t, { metricsServer: true })
  const [legacy, v2] = [await join(bridge.enode), await v2Peer(t, bridge.multiaddrs[0])]
  const [good, foreign, expired] = [wakuMessage(), wakuMessage({ contentTopic: '/a' }), envelope({ sent: 5 })]
  legacy.post([expired])
  for (const message of [foreign, good]) await v2.publish(message)
  const sealed = await legacy.envelopes.take()
  await until(() => bridge.trace(sealed.hash).outcome === 'crossed')
  const traces = await Promise.all([sealed.hash, hashOf(foreign), expired.hash].map((hash) => trace(bridge, hash)))
  assert.deepEqual(
    traces.map(({ outcome, reason, messageHash: hash, from }) => [outcome, reason, hash, from]),
    [
      ['crossed', 'relay-has-it', hashOf(good), String(v2.host.peerId)],
      ['dropped', 'other-content-topic', hashOf(foreign), String(v2.host.peerId)],
      ['refused', 'expired', null, legacy.id],
    ],
  )
  const unknown = 'ab'.repeat(32)
  assert.deepEqual([await trace(bridge, unknown), await trace(bridge, 'abc')], [404, 400])
  for (const [args, message] of [
    [[unknown, '--daemon', bridge.metrics], /no such message/],
    [[unknown, '--daemon', `127.0.0.1:${await freePort()}`], /connection refused.*--metrics-server/],
    [['abc', '--daemon', bridge.metrics], /64 hex digits/],
  ]) {
    const { status, stderr } = await cli(['trace', ...args])
    assert.equal(status, 1)
    assert.match(stderr, message)
  }
})
