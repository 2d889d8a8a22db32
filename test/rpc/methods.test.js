import assert from 'node:assert/strict'
import { readFileSync, statSync, writeFileSync } from 'node:fs'
import { join as joinPath } from 'node:path'
import { test } from 'node:test'
import fc from 'fast-check'
import { decryptPayload, Envelope } from '../../dist/index.js'
import { shiftableClock } from '../support/clock.js'
import { bytes, fixture, hex, range, SEEDED } from '../support/data.js'
import { until } from '../support/inbox.js'
import { join, optionList, rlp } from '../support/legacy-peer.js'
import { daemon } from '../support/nodes.js'
import { rpcClient } from '../support/rpc.js'
import { v2Peer } from '../support/v2-peer.js'

const topic = '0x007f80ff'

async function withRpc(t, options) {
  const node = await daemon(t, { relay: false, rpc: true, ...options })
  const { call, send } = rpcClient(node.rpc)
  const symKeyID = await call('shh_addSymKey', `0x${'11'.repeat(32)}`)
  const message = { symKeyID, topic, ttl: 20, payload: '0x00', powTime: 10, powTarget: 0.01 }
  const post = (fields, namespace = 'shh') => call(`${namespace}_post`, { ...message, ...fields })
  const payloads = async (filter) => (await call('shh_getFilterMessages', filter)).map(({ payload }) => payload)
  return { ...node, call, send, symKeyID, post, payloads }
}

test('the recorded conversation replays', async (t) => {
  const { send } = rpcClient((await daemon(t, { relay: false, rpc: true })).rpc)
  const ours = new Map()
  const translate = (value) => JSON.parse(JSON.stringify(value), (_, each) => ours.get(each) ?? each)
  // These differ from run to run. status-go also leaves `messages` at 0.
  const byShape = ['timestamp', 'pow', 'memory', 'messages']
  const stable = (value) =>
    JSON.stringify(value, (name, each) =>
      name === 'padding' ? each.length : byShape.includes(name) ? typeof each : each,
    )
  for (const { method, params, ...recorded } of fixture('shh-rpc.json')) {
    const { result, error } = await send({ jsonrpc: '2.0', id: 1, method, params: translate(params) })
    if (/_(new|add|generate|post)/.test(method) && recorded.result !== undefined) {
      assert.match(result, method === 'shh_post' ? /^0x[\da-f]{64}$/ : /^[\da-f]{64}$/)
      ours.set(recorded.result, result)
    }
    assert.equal(stable({ result, error }), stable(translate(recorded)), method)
  }
})

test('a filter unpolled for 15 minutes delivers, from a bounded queue; an unknown id is an error', async (t) => {
  const clock = shiftableClock()
  const { call, post, payloads, symKeyID } = await withRpc(t, { clock, rpcMaxQueue: 2, rpcMaxFilters: 1 })
  const filter = await call('shh_newMessageFilter', { symKeyID, topics: [topic] })
  clock.shift = 15 * 60_000
  for (const payload of ['0x01', '0x02', '0x03']) await post({ payload })
  assert.deepEqual(await payloads(filter), ['0x02', '0x03'])
  await assert.rejects(payloads('00'), { code: -32000, message: 'filter not found' })
  await assert.rejects(call('shh_newMessageFilter', { symKeyID }), /raise --rpc-max-filters/)
})

test('a filter goes by topic, prefix, signer and PoW; waku_post takes hex and base64', async (t) => {
  const { call, post, payloads, symKeyID } = await withRpc(t)
  const sig = await call('waku_newKeyPair')
  const criteria = [
    { topics: [topic] },
    { topics: ['0x01'] },
    { sig: await call('waku_getPublicKey', sig) },
    { minPow: 1e9 },
  ]
  const filters = await Promise.all(criteria.map((each) => call('waku_newMessageFilter', { symKeyID, ...each })))
  await post({ payload: 'aGk=' }, 'waku')
  await post({ payload: '0x02', topic: '0x01020304', sig }, 'waku')
  assert.deepEqual(await Promise.all(filters.map(payloads)), [['0x6869'], ['0x02'], ['0x02'], []])
  await assert.rejects(post({ payload: 'aGk=' }), { code: -32602 })
})

test('a key id works after a restart with the key store on, and is a clear error with it off', async (t) => {
  const first = await withRpc(t, { keyStorePassphrase: 'pässwörd' })
  await first.stop()
  const [{ dataDir, symKeyID }, path] = [first, joinPath(first.dataDir, 'keystore.json')]
  const stored = JSON.parse(readFileSync(path))
  assert.equal(statSync(path).mode & 0o777, 0o600)
  assert.doesNotMatch(Buffer.from(stored.ciphertext, 'base64').toString('latin1'), /1111/)
  const keyStorePassphraseFile = joinPath(dataDir, 'passphrase.txt')
  writeFileSync(keyStorePassphraseFile, '\ufeffpässwörd\r\n', 'utf16le')
  const second = await withRpc(t, { dataDir, keyStorePassphraseFile })
  assert.equal(await second.call('shh_getSymKey', symKeyID), `0x${'11'.repeat(32)}`)
  await second.stop()
  const without = await withRpc(t, { dataDir })
  await assert.rejects(without.call('shh_getSymKey', symKeyID), /non-existent key ID/)
  await without.stop()
  await assert.rejects(withRpc(t, { dataDir, keyStorePassphrase: 'other' }), /the passphrase is wrong/)
  writeFileSync(path, JSON.stringify({ ...stored, version: 2 }))
  await assert.rejects(withRpc(t, { dataDir, keyStorePassphraseFile }), /format version 2, newer/)
})

test('a caller learns that a post expired unsent, or was sent, confirmed or bridged', async (t) => {
  const clock = shiftableClock()
  const { call, post, enode, multiaddrs } = await withRpc(t, { clock, relay: true })
  const statusOf = async (hash) => (await call('shh_getEnvelopeStatus', hash)).status
  const lonely = await post()
  assert.equal(await statusOf(lonely), 'pending')
  clock.shift = 22_000
  assert.equal(await statusOf(lonely), 'expired-unsent')
  await join(enode)
  const hash = await post({ ttl: 100 })
  await until(async () => (await statusOf(hash)) === 'sent')
  await v2Peer(t, multiaddrs[0])
  await until(async () => (await statusOf(hash)) === 'bridged')
  await daemon(t, { relay: false, clock, staticnodeV1: [enode] })
  await until(async () => (await statusOf(hash)) === 'confirmed')
  await assert.rejects(statusOf(`0x${'00'.repeat(32)}`), /envelope not found/)
})

test('a post with targetPeer goes to that peer alone, as a P2P Message', async (t) => {
  const { post, enode } = await withRpc(t)
  const [target, other] = [await join(enode, { dialect: 'shh/6' }), await join(enode)]
  await post({ targetPeer: `enode://${target.id}@127.0.0.1:1`, powTarget: 0 })
  assert.equal(
    hex(decryptPayload(new Envelope(await target.next(127)).data, { symKey: bytes('11'.repeat(32)) }).payload),
    '00',
  )
  await other.sync()
  assert.deepEqual(other.packets.items, [])
})

test('settings and light mode are announced to peers', async (t) => {
  const { call, enode, symKeyID } = await withRpc(t)
  const peer = await join(enode)
  for (const [method, params, options] of [
    ['shh_setMinPoW', [0.5], { pow: 0.5 }],
    ['shh_makeLightClient', [], { light: true, topics: [] }],
    ['shh_newMessageFilter', [{ symKeyID, topics: [topic] }], { topics: [0x007f80ff] }],
    ['waku_setBloomFilter', [`0x${'ff'.repeat(64)}`], { bloom: Buffer.alloc(64, 0xff) }],
  ]) {
    await call(method, ...params)
    assert.deepEqual(await peer.next(22), rlp(optionList('waku/1', options)), method)
  }
})

test('the admin and net methods add, list and remove peers; history reaches a filter that allows it', async (t) => {
  const [server, { call, enode, payloads, symKeyID }] = [
    await withRpc(t, { mailserver: true }),
    await withRpc(t, { light: true }),
  ]
  await server.post({ payload: '0xaa', ttl: 1 })
  assert.equal((await call('admin_nodeInfo')).enode, enode)
  await call('admin_addPeer', server.enode)
  await until(async () => (await call('net_peerCount')) === '0x1')
  const [{ name, caps, network }] = await call('admin_peers')
  assert.deepEqual(
    [name, caps, network.static],
    [await call('web3_clientVersion'), ['shh/6', 'waku/0', 'waku/1'], true],
  )
  const filter = await call('shh_newMessageFilter', { symKeyID, topics: [topic], allowP2P: true })
  const { envelopes, cursor } = await call('shh_requestMessages', { mailServerPeer: server.enode, topics: [topic] })
  assert.deepEqual([envelopes, cursor, await payloads(filter)], [1, null, ['0xaa']])
  await call('admin_removePeer', server.enode)
  assert.equal(await call('net_peerCount'), '0x0')
})

test('a batch is answered in order, with an error for each bad call', async (t) => {
  const { send } = await withRpc(t)
  const calls = [{ id: 'a', method: 'net_version' }, { method: 'net_version' }, { id: 2, method: 'toString' }, 5]
  assert.deepEqual(
    (await send(calls)).map(({ id, result, error }) => [id, result ?? error.code]),
    [
      ['a', '1'],
      [2, -32601],
      [null, -32600],
    ],
  )
  assert.equal((await send(range(1001))).error.code, -32600)
})

test('no arguments cause an internal error', async (t) => {
  const { send, symKeyID } = await withRpc(t)
  const value = fc.oneof(fc.jsonValue({ maxDepth: 1 }), fc.constantFrom(topic, '0x', '0x04', [topic], 2 ** 32 - 1, -1))
  const fields = ['pubKey', 'sig', 'topic', 'topics', 'payload', 'padding', 'ttl', 'minPow', 'powTime', 'targetPeer']
  const request = fc.dictionary(fc.constantFrom(...fields), value, { maxKeys: 2 })
  const argument = fc.oneof(
    value,
    request.map((each) => ({ symKeyID, topic, powTarget: 0.002, ...each })),
  )
  const names =
    'post newMessageFilter addPrivateKey addSymKey setBloomFilter setMaxMessageSize markTrustedPeer getEnvelopeStatus'
  const calls = fc.sample(fc.tuple(fc.constantFrom(...names.split(' ')), argument), { ...SEEDED, numRuns: 600 })
  const answers = await send(calls.map(([name, first], id) => ({ id, method: `waku_${name}`, params: [first] })))
  assert.deepEqual(new Set(answers.map(({ error }) => error?.code)), new Set([undefined, -32000, -32602]))
})
