// Our record, and peer exchange.
import assert from 'node:assert/strict'
import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { multiaddr } from '@multiformats/multiaddr'
import fc from 'fast-check'
import { parseNodeRecord, readNodeRecord, signRecord } from '../../dist/address/record.js'
import { encodeSharding, shardingIn } from '../../dist/address/waku-record.js'
import { generatePrivateKey } from '../../dist/crypto/secp256k1.js'
import { multiaddrsIn } from '../../dist/waku2/address.js'
import { answer } from '../../dist/waku2/exchange.js'
import { makeOwnRecord } from '../../dist/waku2/own-record.js'
import { askForRecords, mayDial, sourceOf } from '../../dist/waku2/peer-exchange/client.js'
import { encodeRecords, PEER_EXCHANGE_PROTOCOL } from '../../dist/waku2/peer-exchange/wire.js'
import { networkOf } from '../../dist/waku2/sharding.js'
import { hex, range, SEEDED } from '../support/data.js'
import { until } from '../support/inbox.js'
import { lightClient } from '../support/light-client.js'
import { daemon } from '../support/nodes.js'
import { cli, freePort, spawnDaemon } from '../support/process.js'
import { tcpProxy } from '../support/proxy.js'
import { v2Peer } from '../support/v2-peer.js'

const KEY = generatePrivateKey()
const idOf = ({ multiaddrs }) => multiaddrs[0].split('/').at(-1)
const peersOf = (node) => node.status().v2.peers.map(({ id }) => id)

test('the record names addresses, shards and services, and its sequence rises only when they change', async (t) => {
  const [tcp, websocketPort] = [await freePort(), await freePort()]
  const first = await spawnDaemon([
    '--cluster-id=16',
    '--shard=32,64',
    '--filter',
    `--libp2p-tcp-port=${tcp}`,
    `--websocket-port=${websocketPort}`,
  ])
  await first.stop()
  const shown = JSON.parse((await cli(['inspect', '--json', first.enr])).stdout)
  assert.deepEqual(
    [shown.multiaddrs, shown.clusterId, shown.shards, shown.services],
    [first.multiaddrs, 16, [32, 64], ['relay', 'filter']],
  )
  const settings = {
    dataDir: first.dataDir,
    clusterId: 16,
    shard: [32, 64],
    filter: true,
    libp2pTcpPort: tcp,
    websocketPort,
  }
  async function recordWith(changes) {
    const node = await daemon(t, { ...settings, ...changes })
    assert.equal(node.status().v2.enr, node.enr)
    await node.stop()
    return node.enr
  }
  assert.equal(await recordWith({}), first.enr)
  const sequences = [first.enr, await recordWith({ shard: 32 }), await recordWith({})].map(
    (enr) => parseNodeRecord(enr).sequence,
  )
  assert.ok(sequences[0] < sequences[1] && sequences[1] < sequences[2])
  const path = join(first.dataDir, 'record.json')
  writeFileSync(path, readFileSync(path, 'utf8').replace('"version": 1', '"version": 2'))
  await assert.rejects(recordWith({}), /record.json has format version 2, newer/)
})

test('any shards and addresses make a record that fits and reads back, a public address first', () => {
  const names = fc.array(
    fc.domain().map((name) => `/dns4/${name}/tcp/443/wss`),
    { maxLength: 4 },
  )
  const check = (shards, others) => {
    const multiaddrs = ['/ip4/127.0.0.1/tcp/1', '/ip4/10.0.0.1/tcp/1', '/ip4/203.0.113.5/tcp/1', ...others]
    const record = makeOwnRecord(KEY, { multiaddrs, network: networkOf(16, shards), services: ['relay'] }, 2 ** 31)
    assert.deepEqual([new Set(shardingIn(record).shards), record.enode.host], [new Set(shards), '203.0.113.5'])
    assert.ok(
      multiaddrsIn(record).every((address) => multiaddrs.slice(1).some((own) => String(address).startsWith(own))),
    )
  }
  fc.assert(fc.property(fc.uniqueArray(fc.nat(1023), { minLength: 1, maxLength: 90, size: 'max' }), names, check), {
    ...SEEDED,
    numRuns: 30,
  })
  assert.equal(hex(encodeSharding({ clusterId: 16, shards: [32, 64] })[1]), '00100200200040')
  assert.match(
    hex(encodeSharding({ clusterId: 16, shards: [0, ...range(64).map((shard) => shard + 16)] })[1]),
    /^00100100ffff/,
  )
})

test("a public peer's records never lead to a private address", () => {
  const allowed = (source) =>
    [
      'ip4/198.51.100.7',
      'ip4/192.168.1.1',
      'ip6/fd00::1',
      'ip6/::ffff:10.0.0.1',
      'ip4/127.0.0.1',
      'ip6/::1',
      'ip4/169.254.169.254',
      'ip4/0.0.0.0',
      'dns4/localhost',
    ]
      .map((host) => Number(mayDial(source, multiaddr(`/${host}/tcp/1`))))
      .join('')
  assert.ok(!mayDial('203.0.113.5', multiaddr('/ip4/198.51.100.7/tcp/1/tls/sni/127.0.0.1/ws')))
  const proxied = sourceOf({ direction: 'inbound', remoteAddr: multiaddr('/ip4/127.0.0.1/tcp/1/ws') })
  assert.deepEqual(['203.0.113.5', 'peer.example.org', proxied, '10.1.1.1', '127.0.0.1'].map(allowed), [
    '100000000',
    '100000000',
    '100000000',
    '111100000',
    '111111000',
  ])
})

test('a shard with too few peers finds one by asking, and only reached peers are handed out', async (t) => {
  const base = { clusterId: 16, peerExchange: true, targetPeers: 1 }
  const wanted = await daemon(t, { ...base, shard: 64 })
  const hub = await daemon(t, { ...base, shard: [32, 64], staticnodeV2: [wanted.enr] })
  await until(() => hub.status().v2.shards[1].peers === 1)
  const seeker = await daemon(t, { ...base, shard: [32, 64], targetPeers: 2, staticnodeV2: hub.multiaddrs })
  await until(() => peersOf(seeker).includes(idOf(wanted)))
  const { server } = await lightClient(t, hub.multiaddrs[0])
  assert.deepEqual(
    (await askForRecords(server)).map(({ rlp }) => `enr:${rlp.toString('base64url')}`),
    [wanted.enr, hub.enr],
  )
  await Promise.all(range(15).map(() => askForRecords(server)))
  assert.ok(hub.status().v2.peerExchange.requests['rate-limited'] > 0)
})

test('forged records, and those of another cluster or shard or of no relay, are not dialled', async (t) => {
  const [good, liar] = [await daemon(t, { clusterId: 16, shard: 32 }), await v2Peer(t)]
  const trap = await tcpProxy(t, good.multiaddrs[0])
  const where = [
    ['ip', Buffer.of(127, 0, 0, 1)],
    ['tcp', Number(trap.address.split('/')[4])],
  ]
  const signed = (...entries) => signRecord(generatePrivateKey(), 1, [...where, ...entries])
  const on = (clusterId, shard) => encodeSharding({ clusterId, shards: [shard] })
  const forged = signed(on(16, 32))
  forged[10] ^= 1
  assert.throws(() => readNodeRecord(forged))
  const records = [
    forged,
    Buffer.from('junk'),
    signed(),
    signed(on(2, 32)),
    signed(on(16, 33)),
    signed(on(16, 32), ['waku2', Buffer.of(4)]),
    parseNodeRecord(good.enr).rlp,
  ]
  await liar.host.handle(PEER_EXCHANGE_PROTOCOL, (stream) =>
    answer(stream, { maxSize: 1000 }, () => encodeRecords({ status: 200, text: '', records })).catch(() => {}),
  )
  const seeker = await daemon(t, { clusterId: 16, shard: 32, peerExchange: true, staticnodeV2: [liar.address] })
  await until(() => peersOf(seeker).includes(idOf(good)))
  assert.equal(trap.connections, 0)
})
