import assert from 'node:assert/strict'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import fc from 'fast-check'
import { nodeIdOf } from '../../dist/address/enode.js'
import { UserError } from '../../dist/base/errors.js'
import { SETTINGS } from '../../dist/daemon/settings/definition.js'
import { settingsAsToml } from '../../dist/daemon/settings/describe.js'
import { flagName } from '../../dist/daemon/settings/names.js'
import { loadSettings } from '../../dist/daemon/settings/resolve.js'
import { damaged, SEEDED } from '../support/data.js'
import { cli, tempFolder } from '../support/process.js'

const path = join(tempFolder(), 'settings.toml')
const KEY = 'ab'.repeat(32)
const TOML = `# Ünïcode\nrpc = true\nshard = 32\nbridge-topic = ["0x007f80ff"]\ndata-dir = 'C:\\data'\n\n[max]\npool-size = "1GiB"\n`

function withFile(content, args = [], environment = {}) {
  writeFileSync(path, content)
  return loadSettings([...args, '--config', path], environment)
}

test('the defaults are those of the contract', async () => {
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
  const { settings } = await loadSettings([], {})
  assert.deepEqual({ ...settings, ...contract }, settings)
})

test('flags come before variables, and variables before the file', async () => {
  const environment = { WAKU_BRIDGE_SHARD: '2', WAKU_BRIDGE_RPC_PORT: '2\r' }
  const { settings } = await withFile('shard = 3\nrpc-port = 3\nmax-peers = 3', ['--shard', '1'], environment)
  assert.deepEqual([settings.shard, settings.rpcPort, settings.maxPeers], [1, 2, 3])
})

test("a switch has wakubridge's spellings", async () => {
  const rpc = async (...args) => (await loadSettings(args, {})).settings.rpc
  assert.ok(
    (await rpc('--rpc')) && (await rpc('--rpc=true')) && (await rpc('--rpc:true')) && (await rpc('--rpc', '--shard:1')),
  )
  assert.ok(!(await rpc('--rpc=false')) && !(await rpc('--rpc:false')) && !(await rpc('--no-rpc')))
})

test('a file saved on Windows reads the same', async () => {
  const { settings } = await withFile(TOML)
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
    assert.deepEqual((await withFile(content)).settings, settings)
})

test('an unknown key or a bad value names its place, and the nearest match', async () => {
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
    await assert.rejects(load, message)
  }
})

test('a damaged file is read or refused, in one line that never shows its key', async () => {
  const check = async (content) => {
    try {
      await withFile(content)
    } catch (error) {
      assert.ok(
        error instanceof UserError && !error.message.includes('\n') && !error.message.includes(KEY.slice(0, 16)),
        error,
      )
    }
  }
  await fc.assert(fc.asyncProperty(damaged([Buffer.from(`nodekey-v1 = "${KEY}"\n${TOML}`)]), check), SEEDED)
})

test('the printed settings hide secrets, and read back the same', async () => {
  const secrets = [
    `--nodekey-v1=${KEY}`,
    `--rpc-token=${KEY}`,
    `--mailserver-postgres-url=postgres://u:${KEY}@127.0.0.1/db`,
  ]
  const printed = settingsAsToml(await withFile(TOML, secrets))
  assert.ok(!printed.includes(KEY))
  assert.deepEqual((await withFile(printed)).settings, (await withFile(TOML)).settings)
})

test('three mistakes in one file are reported at once, a line each', async () => {
  writeFileSync(path, 'seal-pwo = 1\nshard = "x"\nstaticnode-v2 = ["/ip4/127.0.0.1/tcp/1", "nonsense"]')
  const { status, stderr } = await cli(['config', '--config', path])
  assert.equal(status, 1)
  assert.deepEqual(stderr.match(/(?<=^waku-bridge: .*line )\d/gm), ['1', '2', '3', '3'])
})

test("other programs' flags are answered with ours", async () => {
  await assert.rejects(
    loadSettings(['--shh', '--shh.pow', '0.2', '--port', '30303'], {}),
    /^UsageError: unknown flag --shh; Whisper is always on[^.]*\. .*--shh.pow; here it is --waku-v1-pow\. .*--port; here it is --devp2p-tcp-port$/,
  )
})

test('a variable that is no setting is a warning, unless it is a near miss of one', async () => {
  const { warnings } = await loadSettings([], { WAKU_BRIDGE_VERSION: '1.2', WAKU_BRIDGE_TAG: 'x' })
  assert.deepEqual(
    warnings.map(({ setting }) => setting),
    ['WAKU_BRIDGE_VERSION', 'WAKU_BRIDGE_TAG'],
  )
  for (const name of ['RCP', 'DATA_DRI', 'MAILSERVER_RETENSION'])
    await assert.rejects(loadSettings([], { [`WAKU_BRIDGE_${name}`]: '1' }), /did you mean/)
})

test('each secret can come from a file, or from a field of one', async () => {
  const [file, json] = ['secret', 'old.json'].map((name) => join(tempFolder(), name))
  for (const key of Object.keys(SETTINGS).filter((name) => SETTINGS[name].secret)) {
    const secret = key.endsWith('Url') ? 'postgres://u:p@127.0.0.1/db' : KEY
    writeFileSync(file, Buffer.from(`\ufeff${secret}\r\n`, 'utf16le'))
    writeFileSync(json, JSON.stringify({ Old: { Secret: secret } }))
    for (const given of [file, `${json}#old.secret`])
      assert.equal((await loadSettings(['--rpc', `--${flagName(key)}-file`, given], {})).settings[key], secret)
  }
  writeFileSync(file, KEY.slice(2))
  await assert.rejects(loadSettings(['--nodekey-v1-file', file], {}), /--nodekey-v1-file: .*64 hex digits/)
})

test('config says which secrets its output lacks', async () => {
  const enode = `enode://${nodeIdOf(Buffer.from(KEY, 'hex'))}:hunter2@127.0.0.1:1`
  const { stdout, stderr } = await cli(['config', `--nodekey-v1=${KEY}`, `--staticnode-v1=${enode}`])
  assert.deepEqual(stderr.match(/(?<=lacks the secret of )[\w-]+/g), ['--staticnode-v1', '--nodekey-v1'])
  assert.doesNotMatch(stdout + stderr, /hunter2|abababab/)
})

test('a small bare number is in doubt for each setting that deletes, and stays so when it is printed', async () => {
  const doubted = async (...args) => [...(await loadSettings(args, {})).doubted]
  const flags = ['mailserver-retention', 'mailserver-max-size', 'max-outbox-age', 'max-outbox-size']
  assert.equal((await doubted(...flags.map((flag) => `--${flag}=2048`))).length, 4)
  for (const text of ['0', '30s', '30m', '3600']) assert.deepEqual(await doubted(`--mailserver-retention=${text}`), [])
  assert.deepEqual(await doubted('--mailserver-retention=6M'), ['mailserverRetention'])
  const printed = settingsAsToml(await withFile('mailserver-retention = 30'))
  assert.deepEqual([...(await withFile(printed)).doubted], ['mailserverRetention'])
})
