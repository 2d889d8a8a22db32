// The daemon as a process: how it starts, fails, crashes and stops.
import assert from 'node:assert/strict'
import { randomBytes } from 'node:crypto'
import { readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs'
import { join as joinPath } from 'node:path'
import { test } from 'node:test'
import { parseEnode } from '../../dist/address/parse.js'
import { createLevel } from '../../dist/base/level.js'
import { FakeClock } from '../support/clock.js'
import { envelope, range } from '../support/data.js'
import { until } from '../support/inbox.js'
import { join } from '../support/legacy-peer.js'
import { daemon } from '../support/nodes.js'
import { cli, ON_LOOPBACK, spawnDaemon, tempFolder } from '../support/process.js'
import { v2Peer } from '../support/v2-peer.js'

const run = (...args) => cli(['run', ...ON_LOOPBACK, `--data-dir=${tempFolder()}`, ...args])
const ids = ({ enode, multiaddrs }) => [parseEnode(enode).id, multiaddrs[0].split('/').at(-1)]

test('what was confirmed survives kill -9, nothing crosses twice, and SIGTERM says goodbye', async (t) => {
  const first = await spawnDaemon()
  const sent = range(50).map((index) => envelope({ data: String(index), ttl: 300 }))
  const source = await join(first.enode, { confirmations: true })
  source.post(sent)
  await source.next(11)
  await first.stop('SIGKILL')

  const second = await spawnDaemon([], { dataDir: first.dataDir })
  assert.deepEqual(ids(second), ids(first))
  assert.equal(statSync(joinPath(first.dataDir, 'nodekeys.json')).mode & 0o777, 0o600)
  const [v2, staying] = [await v2Peer(t, second.multiaddrs[0]), await join(second.enode)]
  await v2.messages.count(50)
  assert.deepEqual(v2.texts(), range(50).map(String))
  assert.equal((await second.stop()).status, 0)
  assert.equal((await staying.ended).reason, 'client quitting')

  // This peer remembers nothing, and so would show a repeat.
  const third = await daemon(t, { dataDir: first.dataDir })
  const fresh = await v2Peer(t, third.multiaddrs[0])
  ;(await join(third.enode)).post([...sent, envelope({ data: 'new' })])
  await fresh.messages.count(1)
  assert.deepEqual([fresh.texts(), third.status().bridge.drops.duplicate], [['new'], 50])
})

test('a full disk stops the daemon with a clear error, and all that was confirmed is there', async (t) => {
  const limited = await spawnDaemon(['--waku-v1-pow=0'], { prefix: ['sh', '-c', 'ulimit -f 400; exec "$@"', 'sh'] })
  const peer = await join(limited.enode, { confirmations: true })
  let confirmed = 0
  for (; confirmed < 100; confirmed++) {
    peer.post([envelope({ data: randomBytes(20_000), pow: 0 })])
    await Promise.race([peer.packets.count(2 * confirmed + 2).catch(() => {}), peer.ended])
    if (peer.packets.items.length < 2 * confirmed + 2) break
  }
  // Ends the wait above.
  range(2).map(peer.packets.push)
  const { status, stderr } = await limited.finished
  assert.equal(status, 1)
  assert.match(stderr, /^waku-bridge: cannot write the journal .*the disk is full.*\n$/)
  assert.ok(confirmed > 0)
  assert.equal((await daemon(t, { dataDir: limited.dataDir })).status().bridge.outbox.messages, confirmed)
})

test('a port or a data folder in use, and a mistyped enode, multiaddr or key, get one line', async (t) => {
  const other = await daemon(t)
  const key = 'ab'.repeat(31)
  const cases = [
    [`--devp2p-tcp-port=${parseEnode(other.enode).port}`, /the port is in use.*--devp2p-tcp-port/],
    [`--libp2p-tcp-port=${other.multiaddrs[0].split('/')[4]}`, /the port is in use.*--libp2p-tcp-port/],
    [`--data-dir=${other.dataDir}`, /in use by another process/],
    ['--staticnode-v1=enode://abc@127.0.0.1:1', /--staticnode-v1: .*128 hex digits/],
    ['--staticnode-v2=/ip4/127.0.0.1/tcp/1', /--staticnode-v2: .*write it as/],
    [`--nodekey-v1=${key}`, /--nodekey-v1: .*64 hex digits/],
    ['--no-such-flag', /unknown flag/, 2],
  ]
  for (const [flag, message, expected = 1] of cases) {
    const { status, stdout, stderr } = await run(flag)
    assert.deepEqual(
      [status, stdout, stderr.split('\n').length, stderr.includes(key)],
      [expected, '', 2, false],
      stderr,
    )
    assert.match(stderr, message)
  }
})

test('a damaged or newer store is refused with the cause', async (t) => {
  async function afterChange(change) {
    const first = await daemon(t)
    await first.legacy.post(envelope({ data: 'a waiting message' }))
    await first.stop()
    await change(joinPath(first.dataDir, 'journal'), first.dataDir)
    return daemon(t, { dataDir: first.dataDir })
  }
  const put = (key, value) => async (journal) => {
    const db = createLevel(journal, false)
    await db.put(Buffer.from(key), Buffer.from(value))
    await db.close()
  }
  const flipByte = (journal) => {
    const file = joinPath(
      journal,
      readdirSync(journal).find((name) => name.endsWith('.log')),
    )
    writeFileSync(file, readFileSync(file, 'latin1').replace('waiting', 'wanting'), 'latin1')
  }
  const nodeKeys = (text) => (_, dataDir) => writeFileSync(joinPath(dataDir, 'nodekeys.json'), text)
  await assert.rejects(afterChange(flipByte), /journal .* is damaged/)
  await assert.rejects(
    afterChange(put('m0123456789abcdef', 'no record at all')),
    /damaged \(a record fails its checksum/,
  )
  await assert.rejects(
    afterChange((journal) => rmSync(joinPath(journal, 'CURRENT'))),
    /damaged/,
  )
  await assert.rejects(afterChange(put('version', '2')), /journal .* has format version 2, newer/)
  await assert.rejects(afterChange(nodeKeys('{"version":2}')), /nodekeys.json has format version 2, newer/)
  await assert.rejects(afterChange(nodeKeys('{"vers')), /nodekeys.json is damaged/)
})

test("a command line of wakubridge starts the daemon, which says what to use for flags that can't work", async () => {
  const flags = `--log-level:INFO --ports-shift:0 --nat:any --rpc:true --metrics-server:true --fleet-v1:test --relay:true
    --waku-v1-pow:0.01 --waku-v1-topic-interest:false --nodekey-v1:${'11'.repeat(32)} --nodekey-v2:0x${'22'.repeat(32)}
    --store:true --filter:true --storenode:/ip4/127.0.0.1/tcp/1 --filternode:/ip4/127.0.0.1/tcp/1 --dns-addrs:true
    --dns-addrs-name-server:127.0.0.1 --bridge-pubsub-topic:/waku/2/default-waku/proto --log-format:JSON`
  const node = await spawnDaemon(flags.split(/\s+/))
  assert.match(node.enode, /^enode:\/\/4f355bdcb7cc/)
  assert.deepEqual(
    node.log.items.filter(({ advice }) => advice).map(({ setting }) => setting),
    ['--fleet-v1', '--filternode', '--nat any', '--storenode'],
  )
  assert.equal((await (await fetch(`${node.metrics}/status.json`)).json()).v2.pubsubTopic, '/waku/2/default-waku/proto')
  assert.doesNotMatch((await node.stop()).stdout, /1111111111|2222222222/)
})

test('--nat extip names that address to peers', async (t) => {
  const { enode, multiaddrs } = await daemon(t, { nat: 'extip:127.0.0.9', websocketPort: 0 })
  assert.match(
    [enode, ...multiaddrs].join(' '),
    /@127\.0\.0\.9:\d+ \/ip4\/127\.0\.0\.9\/tcp\/\d+\/p2p\/\w+ \/ip4\/127\.0\.0\.9\/tcp\/\d+\/ws\//,
  )
})

test('the library publishes to v2 and hears from it, and names a mistyped option', async (t) => {
  const first = await daemon(t)
  const second = await daemon(t)
  const message = { payload: Buffer.from('hello'), contentTopic: '/app/1/chat/proto' }
  await assert.rejects(first.v2.publish(message), /no v2 peer/)
  first.v2.addPeer(second.multiaddrs[0])
  await until(() => first.status().v2.peers[0]?.subscribed)
  const heard = new Promise((resolve) => second.v2.onMessage(resolve))
  await first.v2.publish(message)
  assert.deepEqual(await heard, message)
  await assert.rejects(daemon(t, { sealPwo: 1 }), /did you mean sealPow\?/)
})

test('SIGHUP reads the static peers and the log level again, and a bad file changes nothing', async (t) => {
  const [old, kept, added] = [await daemon(t), await daemon(t), await daemon(t)]
  const path = joinPath(tempFolder(), 'settings.toml')
  const save = (peers, more = '') =>
    writeFileSync(
      path,
      `staticnode-v1 = ${JSON.stringify(peers.map(({ enode }) => enode))}
      staticnode-v2 = ${JSON.stringify(peers.map(({ multiaddrs }) => multiaddrs[0]))}\n${more}`,
    )
  const counts = () => [old, kept, added].map(({ status }) => status().legacy.peers.length + status().v2.peers.length)
  save([old, kept], 'log-level = "error"')
  const node = await spawnDaemon(['--config', path])
  await until(() => String(counts()) === '2,2,0')
  save([], 'shard = "x"')
  process.kill(node.pid, 'SIGHUP')
  assert.match((await node.log.find(({ level }) => level === 'error')).cause, /line 3, shard/)
  const before = kept.log.items.length
  save([kept, added], 'max-peers = 7')
  process.kill(node.pid, 'SIGHUP')
  await until(() => String(counts()) === '0,2,2')
  assert.deepEqual((await node.log.find(({ msg }) => /need a restart/.test(msg))).settings, ['max-peers'])
  assert.deepEqual(
    kept.log.items.slice(before).filter(({ msg }) => /disconnected/.test(msg)),
    [],
  )
  assert.equal((await node.stop()).status, 0)
})

test('an age that may be a slip of the unit drops nothing that waited before this start', async (t) => {
  const clock = new FakeClock()
  const first = await daemon(t)
  await first.legacy.post(envelope())
  await first.stop()
  const second = await daemon(t, { dataDir: first.dataDir, maxOutboxAge: 2, clock })
  await second.legacy.post(envelope())
  await clock.run(5000)
  const { outbox, drops } = second.status().bridge
  assert.deepEqual([outbox.messages, drops['too-old'], outbox.oldest > 3], [1, 1, true])
})
