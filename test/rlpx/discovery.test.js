import assert from 'node:assert/strict'
import { createSocket } from 'node:dgram'
import { once } from 'node:events'
import { test } from 'node:test'
import { DPT, ENR } from '@ethereumjs/devp2p'
import { RLP } from '@ethereumjs/rlp'
import { privateKeyFromRaw } from '@libp2p/crypto/keys'
import { keccak_256 } from '@noble/hashes/sha3'
import { parseTreeUrl, walkTree } from '../../dist/address/dns-tree.js'
import { nodeIdOf } from '../../dist/address/enode.js'
import { parseEnode } from '../../dist/address/parse.js'
import { parseNodeRecord } from '../../dist/address/record.js'
import { generatePrivateKey } from '../../dist/crypto/secp256k1.js'
import { decodeDiscv4, encodeDiscv4 } from '../../dist/rlpx/discovery/discv4-packets.js'
import { FakeClock } from '../support/clock.js'
import { assertSurvivesDamage, bytes, hex, range, unixNow } from '../support/data.js'
import { dnsTree, nameServer, nodeRecord } from '../support/dns.js'
import { Inbox, until } from '../support/inbox.js'
import { join } from '../support/legacy-peer.js'
import { daemon, legacyNode } from '../support/nodes.js'
import { freePort } from '../support/process.js'
import { tcpProxy } from '../support/proxy.js'
import { v2Peer } from '../support/v2-peer.js'

const HERE = { host: '127.0.0.1', udpPort: 1, port: 1 }

test('legacy and v2 peers are found in DNS trees, through a link, up to the target', async (t) => {
  const keys = range(4).map(generatePrivateKey)
  const nodes = await Promise.all(keys.slice(1).map((key) => legacyNode(t, { key })))
  const v2 = await v2Peer(t, undefined, { privateKey: privateKeyFromRaw(keys[0]) })
  const linked = dnsTree(
    generatePrivateKey(),
    'more.test',
    nodes.map(({ address }, index) => nodeRecord(keys[index + 1], { tcp: address.port })),
  )
  const legacy = dnsTree(generatePrivateKey(), 'v1.test', [], [linked.url])
  const tcp = Number(v2.address.split('/')[4])
  const young = dnsTree(generatePrivateKey(), 'v2.test', [nodeRecord(keys[0], { tcp, waku2: 1 })])
  const bridge = await daemon(t, {
    dnsAddrsNameServer: [await nameServer(t, { ...linked.records, ...legacy.records, ...young.records })],
    dnsDiscoveryV1: [legacy.url],
    dnsDiscoveryV2: [young.url],
    targetPeers: 2,
  })
  await until(() => bridge.status().ready && bridge.status().legacy.peers.length >= 2)
  assert.equal(nodes.filter(({ server }) => server.size > 0).length, 2)
})

test('dns4 and dnsaddr multiaddrs resolve', async (t) => {
  const peers = [await v2Peer(t), await v2Peer(t)]
  const named = peers.map(({ address }) => address.replace('/ip4/127.0.0.1', '/dns4/node.test'))
  const bridge = await daemon(t, {
    dnsAddrsNameServer: [await nameServer(t, { '_dnsaddr.fleet.test': `dnsaddr=${named[1]}` })],
    staticnodeV2: [named[0], '/dnsaddr/fleet.test'],
  })
  assert.ok(await until(() => bridge.status().v2.peers.filter((peer) => peer.static && peer.subscribed).length === 2))
})

test('a name server can neither swap an entry nor sign a root', async () => {
  const [good, swapped, forged] = [1, 2, 3].map((tcp) => nodeRecord(generatePrivateKey(), { tcp }))
  const { url, records } = dnsTree(generatePrivateKey(), 'a.test', [good, swapped])
  async function walk(served) {
    const found = []
    const resolver = { resolveTxt: async (name) => [[served[name.toLowerCase()].replace(swapped, forged)]] }
    for await (const { enode } of walkTree(parseTreeUrl(url), resolver, (problem) =>
      found.push(problem.split(': ')[1]),
    ))
      found.push(enode.port)
    return found.sort()
  }
  assert.deepEqual(await walk(records), [1, 'its record does not match its hash'])
  assert.deepEqual(await walk(dnsTree(generatePrivateKey(), 'a.test', [forged]).records), [
    "its root is not signed by the URL's key",
  ])
})

test('a node record reads as in @ethereumjs/devp2p, and damaged records and datagrams are refused', () => {
  const key = Buffer.alloc(32, 1)
  const record = nodeRecord(key, { tcp: 30303, udp: 30301 })
  const { address, tcpPort } = ENR.parseAndVerifyRecord(record)
  assert.deepEqual(parseNodeRecord(record).enode, { id: nodeIdOf(key), host: address, port: tcpPort })
  assertSurvivesDamage([Buffer.from(record.slice(4), 'base64url')], (data) =>
    parseNodeRecord(data.toString('base64url')),
  )
  const datagram = encodeDiscv4({ type: 'neighbours', nodes: [{ ...HERE, id: nodeIdOf(key) }] }, 1, key)
  const reversed = (data) => Buffer.from(data).reverse()
  assertSurvivesDamage([reversed(datagram.subarray(32))], (data) =>
    decodeDiscv4(Buffer.concat([keccak_256(reversed(data)), reversed(data)])),
  )
})

test("two nodes find each other through @ethereumjs/devp2p's boot node, which strangers cannot ask us about", async (t) => {
  const [key, port] = [generatePrivateKey(), await freePort()]
  const endpoint = { address: '127.0.0.1', udpPort: port, tcpPort: null }
  const boot = new DPT(key, { endpoint, dnsAddr: '127.0.0.1', shouldFindNeighbours: false })
  boot.bind(port, '127.0.0.1')
  await once(boot.events, 'listening')
  t.after(() => boot.destroy())
  const options = { relay: false, bootnode: [`enode://${nodeIdOf(key)}@127.0.0.1:${port}`] }
  const first = await daemon(t, options)
  const address = parseEnode(first.enode)
  await boot.addPeer({ address: '127.0.0.1', udpPort: address.port, tcpPort: address.port, id: bytes(address.id) })
  const second = await daemon(t, options)
  await until(() => second.status().legacy.peers[0]?.id === address.id)

  const [stranger, answers, strangerKey] = [createSocket('udp4'), new Inbox(), generatePrivateKey()]
  const records = new Inbox()
  t.after(() => stranger.close())
  stranger
    .on('message', (data) => (data[97] === 6 ? records.push(data) : answers.push(decodeDiscv4(data))))
    .bind(0, '127.0.0.1')
  const send = (packet) => stranger.send(encodeDiscv4(packet, unixNow() + 20, strangerKey), address.port, '127.0.0.1')
  const findNode = { type: 'findNode', target: Buffer.alloc(64) }
  send(findNode)
  send({ type: 'enrRequest' })
  send({ type: 'ping', from: { ...HERE, port: 0 }, to: HERE })
  const [pong, ping] = await answers.count(2)
  assert.deepEqual([pong.packet.type, ping.packet.type], ['pong', 'ping'])
  send({ type: 'pong', to: HERE, pingHash: ping.hash })
  send(findNode)
  const { packet } = await answers.find((answer) => answer.packet.type === 'neighbours')
  assert.ok(packet.nodes.some(({ id }) => id === nodeIdOf(key)))

  const request = encodeDiscv4({ type: 'enrRequest' }, unixNow() + 20, strangerKey)
  stranger.send(request, address.port, '127.0.0.1')
  const [requestHash, record] = RLP.decode((await records.take()).subarray(98))
  const found = ENR.parseAndVerifyRecord(`enr:${Buffer.from(RLP.encode(record)).toString('base64url')}`)
  assert.deepEqual(
    [hex(requestHash), found.address, found.tcpPort],
    [hex(request.subarray(0, 32)), '127.0.0.1', address.port],
  )
})

test('light clients do not count towards --target-peers', async (t) => {
  const [key, clock] = [generatePrivateKey(), new FakeClock()]
  const relay = await legacyNode(t, { key })
  const link = await tcpProxy(t, relay.enode)
  const tree = dnsTree(generatePrivateKey(), 'v1.test', [nodeRecord(key, { tcp: parseEnode(link.address).port })])
  link.cut()
  const dnsAddrsNameServer = [await nameServer(t, tree.records)]
  const node = await daemon(t, { relay: false, clock, dnsAddrsNameServer, dnsDiscoveryV1: [tree.url], targetPeers: 2 })
  const clients = await Promise.all(range(2).map(() => join(node.enode, { light: true, topics: [1] })))
  link.restore()
  await until(async () => {
    clock.advance(5000)
    await Promise.all(clients.map((client) => client.sync()))
    return relay.server.size === 1
  })
  assert.ok(clients.every(({ connection }) => connection.isOpen))
})
