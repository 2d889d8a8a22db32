import assert from 'node:assert/strict'
import { test } from 'node:test'
import { multiaddr } from '@multiformats/multiaddr'
import fc from 'fast-check'
import { nodeIdOf } from '../../dist/address/enode.js'
import { networkAt, parseEnode, parseNodeId } from '../../dist/address/parse.js'
import { UserError } from '../../dist/base/errors.js'
import { normalizePublicKey, publicKeyOf, sign } from '../../dist/crypto/secp256k1.js'
import { keccak256 } from '../../dist/keccak/index.js'
import { parseMultiaddrs, peerIdOfPrivateKey } from '../../dist/waku2/address.js'
import { damaged, envelope, SEEDED } from '../support/data.js'
import { until } from '../support/inbox.js'
import { rlp } from '../support/legacy-peer.js'
import { daemon } from '../support/nodes.js'
import { cli, jsonLines } from '../support/process.js'

const key = Buffer.alloc(32, 1)
const [id, peerId] = [nodeIdOf(key), peerIdOfPrivateKey(key)]
const enode = `enode://${id}@127.0.0.1:30303`
const [tcp, ws] = [`/ip4/127.0.0.1/tcp/30303/p2p/${peerId}`, `/dns4/node.test/tcp/443/wss/p2p/${peerId}`]

function record(more = {}) {
  const entries = {
    id: 'v4',
    ip: Buffer.of(127, 0, 0, 1),
    secp256k1: normalizePublicKey(publicKeyOf(key), true),
    tcp: 30303,
    ...more,
  }
  const content = [1, ...Object.entries(entries).sort().flat()]
  return `enr:${rlp([sign(keccak256(rlp(content)), key).subarray(0, 64), ...content]).toString('base64url')}`
}
const packed = multiaddr('/dns4/node.test/tcp/443/wss').bytes
const v2Record = record({ waku2: 1, multiaddrs: Buffer.concat([Buffer.of(0, packed.length), packed]) })

const LEGACY = [
  `"${enode}?discport=0",`,
  `self=enode://${id}@[::]:30303`,
  `self="enode://${id.toUpperCase()}@0.0.0.0:30303/"`,
  `[ '${enode}' ]\r\n`,
  `@["${enode}"]`,
  record(),
]
const V2 = [
  `[${tcp}][${ws}]`,
  `full=[${tcp.replace('127.0.0.1', '0.0.0.0')}][${ws}]`,
  JSON.stringify([tcp, ws]),
  `${tcp.replace('p2p', 'ipfs')}/, ${ws}`,
  v2Record,
]

test('each spelling of an address reads the same', () => {
  for (const text of LEGACY)
    assert.deepEqual(
      [networkAt(text), parseEnode(text), parseNodeId(text)],
      ['legacy', { id, host: '127.0.0.1', port: 30303 }, id],
      text,
    )
  for (const text of V2)
    assert.deepEqual([networkAt(text), ...parseMultiaddrs(text).map(String)], ['v2', tcp, ws], text)
  assert.equal(parseEnode(`[enode://${id}@[fd00::1]:1]`).host, 'fd00::1')
})

test('an address of the other network is named as that', () => {
  assert.throws(() => parseEnode(tcp), /multiaddr of a v2 node/)
  assert.throws(() => parseEnode(v2Record), /record of a v2 node/)
  assert.throws(() => parseMultiaddrs(enode), /enode of a legacy node/)
})

test('a damaged address is read or refused with a UserError', () => {
  const check = (data) => {
    for (const parse of [networkAt, parseEnode, parseNodeId, parseMultiaddrs]) {
      try {
        parse(String(data))
      } catch (error) {
        assert.ok(error instanceof UserError, error)
      }
    }
  }
  fc.assert(fc.property(damaged([...LEGACY, ...V2].map((text) => Buffer.from(text))), check), SEEDED)
})

test("history uses an enode's password, and no log or error shows it", async (t) => {
  const server = await daemon(t, { relay: false, mailserver: true, mailserverPassword: 'hunter2' })
  await server.legacy.post(envelope())
  const listed = server.enode.replace('@', ':hunter2@')
  assert.equal((await cli(['history', listed])).stderr, '1 envelope in 1 page\n')
  const client = await daemon(t, { relay: false, staticnodeV1: [listed.replace(/\d+$/, '1')] })
  await client.log.find(({ msg }) => /cannot reach/.test(msg))
  const { stderr } = await cli(['history', listed.replace(/:\d+$/, '')])
  assert.match(stderr, /is not an enode/)
  assert.doesNotMatch(JSON.stringify([client.log.items, client.status(), stderr]), /hunter2/)
})

test("probe finds a multiaddr's peer id, and a static peer is dialled at the first address that works", async (t) => {
  const [address] = (await daemon(t)).multiaddrs
  const [place, expected] = address.split('/p2p/')
  assert.equal(jsonLines((await cli(['probe', place, '--json'])).stdout)[0].peerId, expected)
  const other = await daemon(t, { staticnodeV2: `[${address.replace(/tcp\/\d+/, 'tcp/1')}][${address}]` })
  await until(() => other.status().v2.peers[0]?.subscribed)
  assert.deepEqual(other.status().failingPeers, [])
})
