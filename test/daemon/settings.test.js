import assert from 'node:assert/strict'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import fc from 'fast-check'
import { UserError } from '../../dist/base/errors.js'
import { settingsAsToml } from '../../dist/daemon/settings/describe.js'
import { loadSettings } from '../../dist/daemon/settings/resolve.js'
import { damaged, SEEDED } from '../support/data.js'
import { tempFolder } from '../support/process.js'

const path = join(tempFolder(), 'settings.toml')
const KEY = 'ab'.repeat(32)
const TOML = `# Ünïcode\nrpc = true\nshard = 32\nbridge-topic = ["0x007f80ff"]\ndata-dir = 'C:\\data'\n\n[max]\npool-size = "1GiB"\n`

function withFile(content, args = [], environment = {}) {
  writeFileSync(path, content)
  return loadSettings([...args, '--config', path], environment)
}

test('the defaults are those of the contract', () => {
  const MiB = 2 ** 20
  const contract = {
    ...{ listenAddress: '0.0.0.0', devp2pTcpPort: 30303, libp2pTcpPort: 9000, portsShift: 0, websocketPort: undefined },
    ...{ wakuV1Pow: 0.002, clusterId: 0, shard: 0, bridgeTtl: 30, sealPow: 0.2, envelopeMeta: true, relay: true },
    ...{
      rpc: false,
      rpcAddress: '127.0.0.1',
      rpcPort: 8545,
      mailserver: false,
      mailserverPassword: 'status-offline-inbox',
    },
    ...{
      metricsServer: false,
      metricsServerAddress: '127.0.0.1',
      metricsServerPort: 8008,
      logLevel: 'info',
      logFormat: 'text',
    },
    ...{ handshakeTimeout: 10, maxEarlyPacketSize: 128 * 1024, maxHandshakes: 64, maxPeers: 200, maxRlpDepth: 16 },
    ...{ maxInboundPacketSize: 16 * MiB, maxOutboundPacketSize: MiB, maxEnvelopeSize: MiB, maxTopicInterest: 10_000 },
    ...{ maxPoolSize: 256 * MiB, maxV2MessageSize: 150 * 1024, maxOutboxSize: 256 * MiB, maxOutboxAge: 3600 },
    ...{ maxSealTries: 2 ** 26, publishRate: 2000, mailserverRetention: 30 * 86_400, staticnodeV1: [], bootnode: [] },
  }
  const { settings } = loadSettings([], {})
  assert.deepEqual({ ...settings, ...contract }, settings)
})

test('flags come before variables, and variables before the file', () => {
  const environment = { WAKU_BRIDGE_SHARD: '2', WAKU_BRIDGE_RPC_PORT: '2\r' }
  const { settings } = withFile('shard = 3\nrpc-port = 3\nmax-peers = 3', ['--shard', '1'], environment)
  assert.deepEqual([settings.shard, settings.rpcPort, settings.maxPeers], [1, 2, 3])
})

test("a switch has wakubridge's spellings", () => {
  const rpc = (...args) => loadSettings(args, {}).settings.rpc
  assert.ok(rpc('--rpc') && rpc('--rpc=true') && rpc('--rpc:true') && rpc('--rpc', '--shard:1'))
  assert.ok(!rpc('--rpc=false') && !rpc('--rpc:false') && !rpc('--no-rpc'))
})

test('a file saved on Windows reads the same', () => {
  const { settings } = withFile(TOML)
  assert.deepEqual([settings.maxPoolSize, settings.dataDir], [2 ** 30, 'C:\\data'])
  const windows = `\ufeff${TOML.replaceAll('\n', '\r\n')}`
  const utf16 = Buffer.from(windows, 'utf16le')
  for (const content of [
    windows,
    utf16,
    Buffer.from(utf16).swap16(),
    Buffer.from(TOML, 'latin1'),
    TOML.replace('shard', 'SHARD'),
  ])
    assert.deepEqual(withFile(content).settings, settings)
})

test('an unknown key or a bad value names its place, and the nearest match', () => {
  for (const [load, message] of [
    [() => loadSettings(['--rcp-port=1'], {}), /unknown flag --rcp-port; did you mean --rpc-port\?/],
    [() => loadSettings([], { WAKU_BRIDGE_SHRAD: '1' }), /WAKU_BRIDGE_SHRAD; did you mean WAKU_BRIDGE_SHARD\?/],
    [() => withFile('\nseal-pwo = 1'), /settings.toml, line 2, seal-pwo: unknown setting; did you mean seal-pow\?/],
    [() => withFile('log-level = "debgu"'), /line 1, log-level: .*did you mean debug\?/],
    [() => withFile('data-dir = "C:\\Users"'), /line 1: .*single quotes/],
    [() => loadSettings([], { WAKU_BRIDGE_RPC_PORT: '80a' }), /WAKU_BRIDGE_RPC_PORT: expected a whole number/],
    [() => loadSettings(['--cluster-id=1'], {}), /--cluster-id: .*RLN proof/],
    [() => loadSettings(['--shard=1', '--bridge-pubsub-topic=/waku/2/rs/0/2'], {}), /disagrees/],
  ]) {
    assert.throws(load, message)
  }
})

test('a damaged file is read or refused, in one line that never shows its key', () => {
  const check = (content) => {
    try {
      withFile(content)
    } catch (error) {
      assert.ok(
        error instanceof UserError && !error.message.includes('\n') && !error.message.includes(KEY.slice(0, 16)),
        error,
      )
    }
  }
  fc.assert(fc.property(damaged([Buffer.from(`nodekey-v1 = "${KEY}"\n${TOML}`)]), check), SEEDED)
})

test('the printed settings hide secrets, and read back the same', () => {
  const secrets = [
    `--nodekey-v1=${KEY}`,
    `--rpc-token=${KEY}`,
    `--mailserver-postgres-url=postgres://u:${KEY}@127.0.0.1/db`,
  ]
  const printed = settingsAsToml(withFile(TOML, secrets))
  assert.ok(!printed.includes(KEY))
  assert.deepEqual(withFile(printed).settings, withFile(TOML).settings)
})
