import assert from 'node:assert/strict'
import { readdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { parseEnode } from '../../dist/address/parse.js'
import { readingOfRefusal } from '../../dist/cli/doctor/clock.js'
import { shiftableClock } from '../support/clock.js'
import { daemon, legacyNode } from '../support/nodes.js'
import { cli, freePort, jsonLines, ON_LOOPBACK, tempFolder } from '../support/process.js'

async function doctor(...args) {
  const { status, stdout } = await cli(['doctor', '--json', ...ON_LOOPBACK, `--data-dir=${tempFolder()}`, ...args])
  const findings = jsonLines(stdout)
  const failures = findings
    .filter((each) => each.status === 'failure')
    .map(({ detail, remedy }) => `${detail} → ${remedy}`)
  assert.equal(status, failures.length > 0 ? 1 : 0)
  return { failures, find: (check) => findings.find((each) => each.check.startsWith(check)) }
}

test('a sound set-up passes, beside its running daemon too, and nothing is written or relayed', async (t) => {
  const [hub, dataDir] = [await daemon(t), tempFolder()]
  const ports = { devp2pTcpPort: await freePort(), libp2pTcpPort: await freePort() }
  const flags = [
    `--staticnode-v1=${hub.enode}`,
    `--staticnode-v2=${hub.multiaddrs[0]}`,
    `--data-dir=${dataDir}`,
    `--devp2p-tcp-port=${ports.devp2pTcpPort}`,
    `--libp2p-tcp-port=${ports.libp2pTcpPort}`,
  ]
  const before = await doctor(...flags)
  assert.deepEqual(
    [before.failures, before.find('clock').detail, readdirSync(dataDir)],
    [[], 'it is in step with 2 of the static peers', []],
  )
  await daemon(t, { dataDir, ...ports })
  const beside = await doctor(...flags)
  assert.deepEqual([beside.failures, hub.status().legacy.pool.envelopes], [[], 0])
  assert.match(beside.find('port --libp2p').detail, /this daemon is running/)
})

test('each fault of a first day is a failure that names its remedy', async (t) => {
  const [strict, other] = [await daemon(t, { wakuV1Pow: 1, clusterId: 16 }), await daemon(t, { shard: 3 })]
  const file = join(tempFolder(), 'file')
  writeFileSync(file, '')
  const { failures } = await doctor(
    `--data-dir=${file}/data`,
    `--devp2p-tcp-port=${parseEnode(strict.enode).port}`,
    `--staticnode-v1=${strict.enode},${other.enode.replace(/\d+$/, '1')},${(await legacyNode(t, { dialects: [] })).enode}`,
    `--staticnode-v2=${strict.multiaddrs[0]},${other.multiaddrs[0]}`,
  )
  const expected = [
    /is a file → .*--data-dir/,
    /is in use → .*--devp2p-tcp-port/,
    /→ set --seal-pow 1$/,
    /connection refused → check its address/,
    /neither Whisper nor Waku.* → turn/,
    /→ set --cluster-id 16/,
    /→ set --shard 3/,
  ]
  assert.equal(failures.length, expected.length, failures.join('\n'))
  for (const [index, pattern] of expected.entries()) assert.match(failures[index], pattern)
  assert.equal((await doctor('--shard=x', '--seal-pow=y')).failures.length, 2)
})

test('PostgreSQL is tried whichever service keeps its archive there', async () => {
  const url = `--mailserver-postgres-url=postgres://127.0.0.1:${await freePort()}/archive`
  for (const service of [['--store'], ['--mailserver', '--mailserver-password=secret']])
    assert.match((await doctor(url, ...service)).failures.join(), /check --mailserver-postgres-url/)
})

test("a clock that is off from the peers' fails, and one peer's alone is a warning", async (t) => {
  const shifted = (shift, confirmations) =>
    legacyNode(t, { confirmations, clock: Object.assign(shiftableClock(), { shift }) })
  const [ahead, behind, right] = [await shifted(35_000), await shifted(-35_000), await shifted(0)]
  const clockBy = async (...peers) =>
    (await doctor('--relay=false', `--staticnode-v1=${peers.map(({ enode }) => enode)}`)).find('clock')
  const found = await Promise.all([clockBy(ahead), clockBy(behind), clockBy(ahead, right)])
  assert.deepEqual(
    found.map(({ status }) => status),
    ['failure', 'failure', 'warning'],
  )
  assert.match(found.map(({ detail }) => detail).join(), /3[56] s behind.*over 15 s ahead/)
  const silent = await Promise.all([0, 60_000].map(async (shift) => clockBy(await shifted(shift, false))))
  assert.match(silent.map(({ detail }) => detail).join(), /in step.*about 60 s behind/)
  assert.deepEqual(
    ['very old envelope', 'envelope from future', 'low PoW'].map((text) => readingOfRefusal(text)?.text),
    ['over 15 s behind', 'over 15 s ahead', undefined],
  )
})
