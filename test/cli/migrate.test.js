import assert from 'node:assert/strict'
import { cpSync, mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { test } from 'node:test'
import fc from 'fast-check'
import { nodeIdOf } from '../../dist/address/enode.js'
import { UserError } from '../../dist/base/errors.js'
import { migrate } from '../../dist/daemon/migrate/index.js'
import { loadSettings } from '../../dist/daemon/settings/resolve.js'
import { peerIdOfPrivateKey } from '../../dist/waku2/address.js'
import { damaged, fixturePath, SEEDED } from '../support/data.js'
import { daemon } from '../support/nodes.js'
import { cli, spawnDaemon, tempFolder } from '../support/process.js'
import { rpcClient } from '../support/rpc.js'

const KEY = '5a'.repeat(32)
const [A, B] = [1, 2].map((fill) => `enode://${nodeIdOf(Buffer.alloc(32, fill))}@127.0.0.1:${fill}`)
const V2 = `/ip4/127.0.0.1/tcp/3/p2p/${peerIdOfPrivateKey(Buffer.alloc(32, 3))}`
const json = (value) => JSON.stringify(value, null, 2)

function folderOf(files) {
  const folder = tempFolder()
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true })
    writeFileSync(join(folder, name), content)
  }
  return folder
}

const statusGo = (more) => ({
  NodeKey: KEY,
  ListenAddr: '127.0.0.1:30504',
  LogLevel: 'WARN',
  NetworkId: 3,
  ClusterConfig: { Enabled: true, StaticNodes: [A], BootNodes: [B], TrustedMailServers: [B.replace('@', ':hunter2@')] },
  WakuConfig: {
    Enabled: true,
    EnableMailServer: true,
    DataDir: '/elsewhere/waku',
    MailServerPassword: 'hunter2',
    MailServerDataRetention: 45,
    MailServerRateLimit: 2,
    ...more,
  },
})

/** Each file, and our settings for it; PATH stands for the file. */
const FILES = {
  nodekey: [KEY, { nodekeyV1File: 'PATH', relay: false }],
  'static-nodes.json': [json([A, `${B}?discport=0`]), { staticnodeV1: [A, `${B}?discport=0`], relay: false }],
  'config.toml': [
    `[Eth]\nNetworkId = 1\n\n[Shh]\nMaxMessageSize = 2097152\nMinimumAcceptedPOW = 5e-01\n\n[Node]\nHTTPHost = "0.0.0.0"\nHTTPPort = 8645\nWSOrigins = ["mychat"]
[Node.P2P]\nMaxPeers = 50\nBootstrapNodes = ["${B}"]\nStaticNodes = ["${A}"]\nListenAddr = ":30304"\n`,
    {
      wakuV1Pow: 0.5,
      maxEnvelopeSize: 2 ** 21,
      devp2pTcpPort: 30304,
      maxPeers: 50,
      staticnodeV1: [A],
      bootnode: [B],
      rpc: true,
      rpcPort: 8645,
      rpcOrigin: ['mychat'],
      relay: false,
    },
  ],
  'config.json': [
    json(statusGo()),
    {
      ...{
        nodekeyV1File: 'PATH#NodeKey',
        listenAddress: '127.0.0.1',
        devp2pTcpPort: 30504,
        logLevel: 'warn',
        staticnodeV1: [A],
        trustedPeer: [B],
      },
      ...{ mailserver: true, mailserverRetention: '45d', mailserverMaxSize: 0, mailserverRateLimit: 0.5 },
      ...{ mailserverPasswordFile: 'PATH#WakuConfig.MailServerPassword', wakuV1Pow: 0.000002, relay: false },
    },
  ],
  'fleets.json': [
    json({ fleets: { 'eth.test': { boot: { b: B }, mail: { m: B }, whisper: { w: A }, waku: { v: V2 } } } }),
    { trustedPeer: [B], staticnodeV1: [A], staticnodeV2: [V2] },
  ],
  'wakubridge.toml': [
    `nodekey-v1 = "${KEY}"\nstaticnode-v1 = ["${A}"]\nstaticnode-v2 = ["${V2}"]\nnat = "any"\nfleet-v1 = "test"\n`,
    {
      nodekeyV1File: 'PATH#nodekey-v1',
      staticnodeV1: [A],
      staticnodeV2: [V2],
      relay: true,
      bridgePubsubTopic: '/waku/2/default-waku/proto',
    },
  ],
  'nwaku.toml': [
    `nodekey = "${KEY}"\nstaticnode = ["${V2}"]\ncluster-id = 16\nshard = [32]\nmax-msg-size = "1024KiB"\nrest = true\n`,
    {
      nodekeyV2File: 'PATH#nodekey',
      staticnodeV2: [V2],
      clusterId: 16,
      shard: 32,
      maxV2MessageSize: '1024KiB',
      libp2pTcpPort: 60_000,
      relay: true,
    },
  ],
}

for (const [name, [text, expected]] of Object.entries(FILES)) {
  test(`${name} gives the same settings in any encoding, and --config takes them`, async () => {
    const path = join(folderOf({}), name)
    const windows = `\ufeff${text.replaceAll('\n', '\r\n')}\r\n\r\n`
    for (const content of [windows, Buffer.from(windows, 'utf16le'), text.replaceAll('\n', '\r'), text]) {
      writeFileSync(path, content)
      assert.deepEqual(
        Object.fromEntries(migrate([path]).settings),
        JSON.parse(JSON.stringify(expected).replaceAll('PATH', path)),
      )
    }
    const { stdout, stderr } = await cli(['migrate', path])
    assert.doesNotMatch(stdout + stderr, /5a5a5a5a|hunter2/)
    const { settings, warnings } = await loadSettings(['--config', join(folderOf({ ours: stdout }), 'ours')], {})
    assert.deepEqual([warnings, settings.nodekeyV1 ?? settings.nodekeyV2], [[], text.includes(KEY) ? KEY : undefined])
    if (name !== 'wakubridge.toml') await assert.rejects(loadSettings(['--config', path], {}), /"waku-bridge migrate /)
  })
}

test('a damaged file is read or refused, and its key is never shown', () => {
  const path = join(tempFolder(), 'file')
  const check = (content) => {
    writeFileSync(path, content)
    let shown
    try {
      const { settings, leftOut } = migrate([path])
      shown = JSON.stringify([...settings, leftOut])
    } catch (error) {
      assert.ok(error instanceof UserError, error)
      shown = error.message
    }
    assert.ok(!shown.includes(KEY.slice(0, 32)), shown)
  }
  fc.assert(fc.property(damaged(Object.values(FILES).map(([text]) => Buffer.from(text))), check), SEEDED)
})

test("a file's retention wins over the default of the folder that it goes with, in either order", () => {
  const paths = [folderOf({ 'waku/CURRENT': '' }), join(folderOf({ 'config.json': json(statusGo()) }), 'config.json')]
  for (const order of [paths, paths.toReversed()])
    assert.equal(migrate(order).settings.get('mailserverRetention'), '45d')
})

test("geth's folder gives its key, its peers and its PoW", () => {
  const folder = folderOf({
    'geth/nodekey': KEY,
    'geth/static-nodes.json': json([A, 'enode://typo@x:1']),
    'trusted-nodes.json': json([B]),
  })
  const { settings, leftOut } = migrate([folder])
  assert.deepEqual(Object.fromEntries(settings), {
    nodekeyV1File: join(folder, 'geth/nodekey'),
    staticnodeV1: [A, B],
    wakuV1Pow: 0.2,
    relay: false,
  })
  assert.match(JSON.stringify(leftOut), /static-nodes.json, entry 2.*must be hex/)
})

test("status-go's folder becomes a daemon with its enode, peers and archive, by the commands that migrate names", async (t) => {
  const peer = await daemon(t, { relay: false })
  const config = {
    ...statusGo({ MailServerDataRetention: 0 }),
    NodeKey: '',
    ClusterConfig: { StaticNodes: [peer.enode] },
  }
  const [folder, cwd] = [folderOf({ 'config.json': json(config), 'Statusd/nodekey': KEY }), tempFolder()]
  cpSync(fixturePath('status-go-mailserver'), join(folder, 'waku'), { recursive: true })
  const contents = () =>
    readdirSync(folder, { recursive: true }).map((name) => [
      name,
      statSync(join(folder, name)).isFile() && readFileSync(join(folder, name)),
    ])
  const before = contents()
  const { stdout, stderr } = await cli(['migrate', folder, '--data-dir=data'], { cwd })
  writeFileSync(join(cwd, 'waku-bridge.toml'), stdout)
  assert.match(stderr, /^Left out NetworkId: there is no such setting/m)
  const [imported] = stderr.match(/(?<=^ {2}waku-bridge ).*/gm)
  assert.match((await cli(imported.split(' '), { cwd })).stdout, /Imported 120 envelopes/)
  const node = await spawnDaemon(['--config=waku-bridge.toml', '--rpc'], { cwd, dataDir: join(cwd, 'data') })
  t.after(() => node.stop())
  assert.ok(node.enode.includes(nodeIdOf(Buffer.from(KEY, 'hex'))))
  await peer.log.find(({ msg }) => msg === 'legacy peer connected')
  assert.equal(await rpcClient(node.rpc).call('net_peerCount'), '0x1')
  assert.match((await cli(['history', node.enode.replace('@', ':hunter2@'), '--from=1'])).stderr, /^120 envelopes/)
  assert.deepEqual(contents(), before)
})
