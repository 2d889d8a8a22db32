// The library from plain JavaScript: a call does what was meant, or throws a UserError that names the argument.
import assert from 'node:assert/strict'
import { test } from 'node:test'
import * as library from '../dist/index.js'
import { CONTENT_TOPIC, envelope, TOPIC, wakuMessage } from './support/data.js'
import { Inbox } from './support/inbox.js'
import { daemon } from './support/nodes.js'

const { contentTopicOf, decodeWakuMessage, Envelope, encodeWakuMessage, Sealer, startDaemon, UserError } = library
const fields = { expiry: 100, ttl: 10, topic: TOPIC, data: Buffer.of(1) }

test('a topic may be a number or its hex, everywhere', async (t) => {
  assert.deepEqual(
    [contentTopicOf('0x007f80ff'), Envelope.from({ ...fields, topic: '0x007f80ff' }, 1).topic],
    [CONTENT_TOPIC, TOPIC],
  )
  const [node, heard] = [await daemon(t, { bridgeExcludeTopic: [0x01020304] }), new Inbox()]
  node.legacy.onEnvelope(heard.push, ['0x007f80ff'])
  for (const topic of [0x01020304, 0x16909060, TOPIC]) await node.legacy.post(envelope({ topic }))
  assert.equal((await heard.take()).topic, TOPIC)
  const excluded = envelope({ topic: 0x01020304 })
  await node.legacy.post(excluded)
  assert.deepEqual(
    [node.status().bridge.outbox.messages, node.trace(excluded.hash.toString('hex')).outcome],
    [2, 'dropped'],
  )
})

test('a timestamp may be a number of nanoseconds or a Date, but not of milliseconds', async () => {
  const read = (timestamp) => decodeWakuMessage(encodeWakuMessage(wakuMessage({ timestamp }))).timestamp
  assert.deepEqual([read(1e18), read(new Date(1_700_000_000_123))], [10n ** 18n, 1_700_000_000_123_000_000n])
  assert.throws(() => read(Date.now()), /message.timestamp must be nanoseconds/)
  await assert.rejects(new Sealer().seal({ ...fields, data: 'hello' }, { pow: 0 }), /data must be bytes/)
})

test('every function refuses a wrong value of each argument, and of each field, by its name', async (t) => {
  const { legacy, v2, trace, enode } = await daemon(t)
  const [symKey, listener, sealer] = [Buffer.alloc(32, 1), () => {}, new Sealer(1)]
  const calls = [
    [library.contentTopicOf, { topic: TOPIC }],
    [library.toWakuMessage, { envelope: envelope(), withMeta: true }],
    [library.symKeyFromPassword, { password: 'x' }],
    [library.encryptPayload, { payload: symKey, key: { symKey }, options: { signWith: symKey, padding: symKey } }],
    [library.decryptPayload, { data: symKey, key: { privateKey: symKey } }],
    [library.encodeWakuMessage, { message: wakuMessage({ meta: symKey, ephemeral: true }) }],
    [library.decodeWakuMessage, { bytes: symKey }],
    [library.messageHash, { pubsubTopic: 'x', message: wakuMessage() }],
    [(rlp) => new Envelope(rlp), { RLP: symKey }],
    [Envelope.from, { fields, nonce: 1n }],
    [(threads) => new Sealer(threads), { threads: 1 }],
    [sealer.seal.bind(sealer), { fields, options: { pow: 0, ttlMargin: 0, mark: 0, signal: 0, onProgress: listener } }],
    [legacy.post, { envelope: envelope() }],
    [legacy.onEnvelope, { listener, topics: [] }],
    ...['onConfirmed', 'onP2pMessage', 'onP2pRequest', 'onRequestComplete'].map((name) => [legacy[name], { listener }]),
    ...['addPeer', 'connect'].map((name) => [legacy[name], { enode }]),
    ...['removePeer', 'trust', 'sendP2pMessage', 'sendP2pRequest', 'sendRequestComplete'].map((name) => [
      legacy[name],
      { peer: enode },
    ]),
    [legacy.setPow, { pow: 1 }],
    [legacy.setLight, { light: true }],
    [legacy.setInterest, { interest: { topics: [] } }],
    [
      legacy.requestHistory,
      {
        enode,
        request: {
          symKey,
          from: 1,
          to: 2,
          topics: [],
          limit: 1,
          cursor: symKey,
          form: 'geth',
          timeout: 1,
          signal: new AbortController().signal,
          onEnvelope: listener,
        },
      },
    ],
    [v2.publish, { message: wakuMessage() }],
    [v2.onMessage, { listener }],
    [v2.addPeer, { multiaddr: '' }],
    [trace, { hash: symKey }],
  ]
  const refuses = (call, args, name) =>
    assert.rejects(
      async () => call(...args),
      (error) => error instanceof UserError && error.message.includes(name),
      `${name} of ${call}`,
    )
  for (const [call, named] of calls) {
    for (const [index, [name, value]] of Object.entries(named).entries()) {
      for (const wrong of [Symbol(), -1.5, Promise.resolve()]) {
        await refuses(call, Object.values(named).with(index, wrong), name)
        for (const field of value.constructor === Object ? Object.keys(value) : [])
          await refuses(
            call,
            Object.values(named).with(index, {
              ...value,
              ...(field !== 'signal' && { signal: undefined }),
              [field]: wrong,
            }),
            field,
          )
      }
    }
  }
  for (const name of ['dataDir', 'rpcToken', 'staticnodeV1', 'logger', 'clock'])
    await refuses(startDaemon, [{ [name]: {} }], name)
  await refuses(startDaemon, ['settings.toml'], 'options')
})
