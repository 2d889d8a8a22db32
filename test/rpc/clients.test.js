// JSON-RPC as deployed clients speak it.
import assert from 'node:assert/strict'
import { once } from 'node:events'
import { mkdirSync, rmdirSync } from 'node:fs'
import { request } from 'node:http'
import { text } from 'node:stream/consumers'
import { test } from 'node:test'
import fc from 'fast-check'
import { generatePrivateKey, publicKeyOf } from '../../dist/crypto/secp256k1.js'
import { decryptPayload, Envelope, encryptPayload } from '../../dist/index.js'
import { Dispatcher } from '../../dist/rpc/dispatch.js'
import { bytes, envelope, fixture, hex, range, SEEDED, unixNow } from '../support/data.js'
import { until } from '../support/inbox.js'
import { join } from '../support/legacy-peer.js'
import { daemon, legacyNode } from '../support/nodes.js'
import { rpcClient } from '../support/rpc.js'

const symKey = Buffer.alloc(32, 1)
const topic = '0x007f80ff'

async function withRpc(t, options) {
  const node = await daemon(t, { relay: false, rpc: true, ...options })
  const client = rpcClient(node.rpc)
  const payloads = async (filter) => (await client.call('shh_getFilterMessages', filter)).map(({ payload }) => payload)
  return { ...node, ...client, payloads, symKeyID: await client.call('shh_addSymKey', `0x${hex(symKey)}`) }
}

for (const [client, calls] of Object.entries(fixture('go-rpc-clients.json'))) {
  test(`what ${client} sends is answered in the form that it reads`, async (t) => {
    const [{ send }, ours, payloads] = [await withRpc(t), new Map(), []]
    for (const { method, params, result: recorded } of calls) {
      const translated = JSON.parse(JSON.stringify(params ?? []), (_, each) => ours.get(each) ?? each)
      const { result, error } = await send({ jsonrpc: '2.0', id: 1, method, params: translated })
      assert.equal(error, undefined, method)
      if (typeof result === 'string') ours.set(recorded, result)
      if (/getPublicKey/.test(method)) ours.set(bytes(recorded).toString('base64'), bytes(result).toString('base64'))
      if (/getFilterMessages/.test(method)) payloads.push(...result.map(({ payload }) => payload))
    }
    const encode = (word) => (/waku/.test(client) ? btoa(word) : `0x${hex(word)}`)
    assert.deepEqual(payloads, ['sym', 'asym'].map(encode))
  })
}

test('a waku filter answers in hex unless it is made as Go makes it, or asks for base64', async (t) => {
  const { call, symKeyID, payloads } = await withRpc(t)
  const make = (more) => call('waku_newMessageFilter', { symKeyID, topics: [topic], ...more })
  const filters = [await make({}), await make({ sig: null }), await make({ encoding: 'base64' })]
  await call('waku_post', { symKeyID, topic, payload: '0x01', powTarget: 0.01 })
  assert.deepEqual(await Promise.all(filters.map(payloads)), [['0x01'], ['0x01'], ['AQ==']])
})

test('a POST that offers h2c is answered, from an origin that is one word', async (t) => {
  const { rpc } = await withRpc(t, { rpcOrigin: ['MyChat'] })
  const headers = {
    connection: 'Upgrade, HTTP2-Settings',
    upgrade: 'h2c',
    'http2-settings': 'AAEAAEAA',
    origin: 'mychat',
  }
  const [response] = await once(
    request(rpc, { method: 'POST', headers, agent: false }).end('{"id":1,"method":"rpc_modules"}'),
    'response',
  )
  const { result } = JSON.parse(await text(response))
  assert.deepEqual(Object.keys(result).sort(), ['admin', 'net', 'rpc', 'shh', 'shhext', 'waku', 'wakuext', 'web3'])
})

test('an id is echoed as it came', async () => {
  const dispatcher = new Dispatcher({ echo: ({ first }) => first.string() })
  const id = fc.oneof(fc.bigInt().map(String), fc.string().map(JSON.stringify), fc.constant('9007199254740993'))
  const check = async (calls) => {
    const sent = calls.map(([each, word]) => `{"params":[${JSON.stringify(word)}],"id":${each},"method":"echo"}`)
    const expected = calls.map(([each, word]) => `{"jsonrpc":"2.0","id":${each},"result":${JSON.stringify(word)}}`)
    assert.deepEqual([await dispatcher.answer(`[${sent}]`), await dispatcher.answer(sent[0])].map(String), [
      `[${expected}]`,
      expected[0],
    ])
  }
  await fc.assert(fc.asyncProperty(fc.array(fc.tuple(id, fc.string()), { minLength: 1 }), check), SEEDED)
})

test('wakuext_requestMessages takes one topic and a bare cursor, and answers with the id at once', async (t) => {
  const [{ call, symKeyID, payloads }, server] = [await withRpc(t), await daemon(t, { relay: false, mailserver: true })]
  for (const index of range(4)) {
    const data = encryptPayload(Buffer.of(index), { symKey })
    await server.legacy.post(envelope({ data, sent: unixNow() - 9 + index, ...(index === 2 && { topic: 5 }) }))
  }
  await call('waku_makeLightClient')
  const filter = await call('waku_newMessageFilter', { symKeyID, topics: ['0x00'], allowP2P: true, minPow: 0 })
  const query = { mailServerPeer: server.enode, from: 0, to: 0, topic, topics: null, symKeyID: '', timeout: 0 }
  const { cursor } = await call('shhext_requestMessagesSync', {}, { ...query, limit: 1 })
  await until(async () => (await payloads(filter)).length > 0)
  assert.match(await call('wakuext_requestMessages', { ...query, cursor }), /^0x[\da-f]{64}$/)
  const found = []
  await until(async () => found.push(...(await payloads(filter))) >= 2)
  assert.deepEqual([cursor.length, found], [72, ['0x01', '0x03']])
  assert.match(await call('wakuext_requestMessages', { ...query, mailServerPeer: (await legacyNode(t)).enode }), /^0x/)
})

test("a server named wnode gets go-ethereum's form, unless the caller names another", async (t) => {
  const [{ call, symKeyID }, server, sizes] = [
    await withRpc(t),
    await legacyNode(t, { client: 'wnode/v6.0/linux' }),
    [],
  ]
  server.on('p2pRequest', (body) => sizes.push(decryptPayload(new Envelope(body).data, { symKey }).payload.length))
  for (const form of [undefined, 'spec'])
    await call('shh_requestMessages', { mailServerPeer: server.enode, symKeyID, form, timeout: 0.2 }).catch(() => {})
  assert.ok(sizes[0] === 4 + 4 + 64 && sizes[1] > sizes[0], String(sizes))
})

test('with includePool, a filter begins with what the pool holds', async (t) => {
  const { call, symKeyID, payloads } = await withRpc(t)
  await call('shh_post', { symKeyID, topic, payload: '0x01', powTarget: 0.01 })
  const make = (includePool) => call('shh_newMessageFilter', { symKeyID, topics: [topic], includePool })
  assert.deepEqual([await payloads(await make()), await payloads(await make(true))], [[], ['0x01']])
})

test("envelopes are relayed before a filter's private key has been tried on them, and too many are counted", async (t) => {
  const node = await withRpc(t, { wakuV1Pow: 0, metricsServer: true })
  const privateKeyID = await node.call('shh_newKeyPair')
  const publicKey = bytes(await node.call('shh_getPublicKey', privateKeyID))
  const filter = await node.call('shh_newMessageFilter', { privateKeyID })
  const [source, sink] = [await join(node.enode), await join(node.enode)]
  const foreign = encryptPayload(Buffer.of(0), { publicKey: publicKeyOf(generatePrivateKey()) })
  const others = range(14_000).map((nonce) =>
    Envelope.from({ expiry: unixNow() + 60, ttl: 60, topic: 1, data: foreign }, BigInt(nonce)),
  )
  source.post([envelope({ data: encryptPayload(Buffer.of(1), { publicKey }) }), ...others])
  await sink.envelopes.count(14_001)
  await node.log.find(({ msg }) => /some are skipped/.test(msg))
  assert.match(await (await fetch(`${node.metrics}/metrics`)).text(), /^waku_bridge_filter_skipped_total [1-9]/m)
  assert.deepEqual(await until(async () => (await node.payloads(filter))[0]), '0x01')
})

test('a key that could not be deleted from the key store is still there', async (t) => {
  const { call, symKeyID, dataDir } = await withRpc(t, { keyStorePassphrase: 'secret' })
  mkdirSync(`${dataDir}/keystore.json.new`)
  await assert.rejects(call('shh_deleteSymKey', symKeyID), /cannot write/)
  rmdirSync(`${dataDir}/keystore.json.new`)
  assert.equal(await call('shh_deleteSymKey', symKeyID), true)
})

test('filters that are too many for one turn all get their messages, in order', async (t) => {
  const { call, send, symKeyID, enode } = await withRpc(t, { wakuV1Pow: 0 })
  const each = async (method, params) =>
    (await send(params.map((param, id) => ({ id, method, params: [param] })))).map(({ result }) => result)
  const filters = await each('shh_newMessageFilter', Array(200).fill({ symKeyID }))
  const payloads = [Buffer.alloc(200_000), Buffer.of(1)]
  const peer = await join(enode)
  peer.post(payloads.map((payload) => envelope({ data: encryptPayload(payload, { symKey }), pow: 0 })))
  await peer.sync()
  const lengths = (await each('shh_getFilterMessages', filters)).map((found) =>
    found.map(({ payload }) => payload.length),
  )
  assert.deepEqual(lengths, Array(200).fill([400_002, 4]))
  await assert.rejects(call('shh_post', Array(110_000).fill(0)), /at most 110000 values/)
  assert.match(await call('shh_generateSymKeyFromPassword', `"${','.repeat(120_000)}`), /^[\da-f]{64}$/)
})

test("web3.py's deleteKey takes either kind, and web3j's calls of Whisper 2 name their successors", async (t) => {
  const { call, symKeyID } = await withRpc(t)
  const answers = []
  for (const id of [symKeyID, await call('shh_newKeyPair'), symKeyID]) answers.push(await call('shh_deleteKey', id))
  assert.deepEqual(answers, [true, true, false])
  await assert.rejects(call('shh_newIdentity'), { code: -32601, message: /use shh_newKeyPair/ })
})
