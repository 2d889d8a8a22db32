// The longest that the daemon keeps others waiting, under the costliest work that a peer, a filter or a call can ask.
import { randomBytes } from 'node:crypto'
import { joinList } from '../dist/base/rlp.js'
import { generatePrivateKey, publicKeyOf } from '../dist/crypto/secp256k1.js'
import { Envelope, encryptPayload } from '../dist/index.js'
import { bytes, hex, range, unixNow } from '../test/support/data.js'
import { until } from '../test/support/inbox.js'
import { join, optionList, rlp } from '../test/support/legacy-peer.js'
import { rpcClient } from '../test/support/rpc.js'
import { joinSink } from './support/load.js'
import { besideRows, figure, medians, row } from './support/measure.js'
import { withDaemon } from './support/processes.js'
import { watchStalls } from './support/stalls.js'

const symKey = Buffer.alloc(32, 1)
let nonce = 0n
const wrap = (data) => Envelope.from({ expiry: unixNow() + 300, ttl: 300, topic: 1, data }, nonce++)
const copies = (count, data) => range(count).map(() => wrap(data))
const packetsOf = (envelopes, each) =>
  range(envelopes.length / each).map((at) => joinList(envelopes.slice(at * each, (at + 1) * each).map((e) => e.rlp)))
const topics = (from) => range(10_000).map((index) => `0x${(from + index).toString(16).padStart(8, '0')}`)

async function relay({ enode }, envelopes, each = envelopes.length) {
  const [source, sink] = [await join(enode, { confirmations: true }), await joinSink(enode)]
  for (const packet of packetsOf(envelopes, each)) source.send(1, packet)
  await sink.reach(envelopes.length)
}

async function callAll({ send }, calls) {
  const answers = await send(calls.map(([method, ...params], id) => ({ id, method, params })))
  return answers.map(({ result, error }) => result ?? Promise.reject(new Error(error.message)))
}

async function thousandFilters(node, method, field, ...params) {
  const keys = await callAll(
    node,
    range(1000).map(() => [method, ...params]),
  )
  return callAll(
    node,
    keys.map((id) => ['shh_newMessageFilter', { [field]: id }]),
  )
}

const lastGets = (node, filters) => until(async () => (await node.call('shh_getFilterMessages', filters.at(-1))).length)
const post = ({ rpc }, body) => fetch(rpc, { method: 'POST', body }).then((response) => response.arrayBuffer())

const WORK = {
  'nothing but a small envelope': (node) => relay(node, copies(1, randomBytes(100))),
  'a packet of 16 MiB, in small envelopes': (node) => relay(node, copies(54_000, randomBytes(284))),
  'a packet of 16 MiB, in large envelopes': (node) =>
    relay(
      node,
      range(16).map(() => wrap(randomBytes(1e6))),
    ),
  'an envelope of 1 MB for 100 peers': async (node) => {
    const sinks = []
    for (const _ of range(100)) sinks.push(await joinSink(node.enode))
    await relay(node, [wrap(randomBytes(1e6))])
    for (const sink of sinks) await sink.reach(1)
  },
  '60 handshakes at once': ({ enode }) => Promise.all(range(60).map(() => join(enode))),
  '300 updates of 10,000 topics': async ({ enode }) => {
    const [peer, update] = [await join(enode), rlp(optionList('waku/1', { topics: range(10_000) }))]
    for (const _ of range(300)) peer.send(22, update)
    await peer.sync()
  },
  'a private key, and 2,000 envelopes for others': async (node) => {
    const privateKeyID = await node.call('shh_newKeyPair')
    const publicKey = bytes(await node.call('shh_getPublicKey', privateKeyID))
    const filter = await node.call('shh_newMessageFilter', { privateKeyID })
    const foreign = encryptPayload(Buffer.of(0), { publicKey: publicKeyOf(generatePrivateKey()) })
    await relay(node, [...copies(2000, foreign), wrap(encryptPayload(Buffer.of(1), { publicKey }))])
    await lastGets(node, [filter])
  },
  '1,000 private keys, and an envelope of 1 MB': async (node) => {
    const filters = await thousandFilters(node, 'shh_newKeyPair', 'privateKeyID')
    await relay(node, [wrap(encryptPayload(randomBytes(1e6), { publicKey: publicKeyOf(generatePrivateKey()) }))])
    for (const _ of range(5)) await node.call('shh_getFilterMessages', filters.at(-1))
  },
  '1,000 filters that all take an envelope of 1 MB': async (node) => {
    const filters = await thousandFilters(node, 'shh_addSymKey', 'symKeyID', `0x${hex(symKey)}`)
    await relay(node, [wrap(encryptPayload(randomBytes(1e6), { symKey }))])
    await lastGets(node, filters)
  },
  'a filter of 2,000 signed envelopes': async (node) => {
    const symKeyID = await node.call('shh_addSymKey', `0x${hex(symKey)}`)
    await node.call('shh_newMessageFilter', { symKeyID })
    await relay(node, copies(2000, encryptPayload(Buffer.of(1), { symKey }, { signWith: generatePrivateKey() })))
  },
  '100 filters of 10,000 topics each': async (node) => {
    const symKeyID = await node.call('shh_newSymKey')
    for (const at of range(100)) await node.call('shh_newMessageFilter', { symKeyID, topics: topics(at * 10_000) })
    await relay(node, copies(2000, randomBytes(284)))
    await node.call('shh_makeLightClient')
    await node.call('shh_newMessageFilter', { symKeyID, topics: ['0xffffffff'] })
  },
  'a poll that returns 120 MB': async (node) => {
    const symKeyID = await node.call('shh_addSymKey', `0x${hex(symKey)}`)
    const filter = await node.call('shh_newMessageFilter', { symKeyID })
    await relay(node, copies(60, encryptPayload(randomBytes(1e6), { symKey })), 1)
    await post(node, JSON.stringify({ id: 1, method: 'shh_getFilterMessages', params: [filter] }))
  },
  'a new filter that reads a pool of 500,000': async (node) => {
    await relay(node, copies(500_000, randomBytes(40)), 1000)
    const symKeyID = await node.call('shh_newSymKey')
    await node.call('shh_getFilterMessages', await node.call('shh_newMessageFilter', { symKeyID, includePool: true }))
  },
  'requests of 5 MB: nested, wide, and one string': async (node) => {
    const fields = (count) => `{${range(count).map((index) => `"k${index}":1`)}}`
    const call = (param) => `{"id":1e99,"method":"shh_post","params":[${param}]}`
    for (const body of ['['.repeat(5e6), call(fields(400_000)), call(fields(100_000)), call(`"${'\\n'.repeat(25e5)}"`)])
      await post(node, body)
  },
  '200 callers that each sign a post': async (node) => {
    const [symKeyID, sig] = [await node.call('shh_newSymKey'), await node.call('shh_newKeyPair')]
    await Promise.all(range(200).map(() => node.call('shh_post', { symKeyID, sig, topic: '0x00000001' })))
  },
}

function longestWaitBeside(work, build) {
  return withDaemon(build, ['--relay=false', '--rpc', '--metrics-server', '--waku-v1-pow=0'], async (node) => {
    const watch = await watchStalls(node.metrics)
    await work({ ...node, ...rpcClient(node.rpc) })
    return watch.stop()
  })
}

export async function run({ builds }) {
  const rows = []
  let idle
  for (const [name, work] of Object.entries(WORK)) {
    const waits = await medians(
      3,
      builds.map((build) => () => longestWaitBeside(work, build)),
    )
    idle ??= waits[0]
    rows.push(
      row(`Longest wait beside ${name}`, `${figure(waits[0])} ms`, `the first: ${figure(idle)} ms`, waits[0] / idle),
      ...besideRows(waits, ' ms'),
    )
  }
  return rows
}
