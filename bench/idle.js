import { setTimeout as sleep } from 'node:timers/promises'
import { range } from '../test/support/data.js'
import { join } from '../test/support/legacy-peer.js'
import { spawnDaemon } from '../test/support/process.js'
import { makePackets, sendPackets } from './support/load.js'
import { cpuSeconds, figure, row } from './support/measure.js'

const PEERS = 200
// Within 100 s of a burst V8 compacts its heap once, which takes a second of CPU.
const SETTLE = 120
const MEASURE = 60

export async function run() {
  // The whole daemon runs. Only the way to v2 is shut, since with no v2 peer the load would fill the outbox.
  const node = await spawnDaemon(['--waku-v1-pow=0', '--bridge-direction=v2-to-v1', '--metrics-server'])
  const peers = []
  for (const _ of range(PEERS)) peers.push(await join(node.enode, { topics: [1] }))
  await sendPackets(peers[0], makePackets(540_000, { ttl: 600, pow: 0 }))
  await peers[0].sync()
  await sleep(SETTLE * 1000)
  const before = cpuSeconds(node.pid)
  await sleep(MEASURE * 1000)
  const share = (cpuSeconds(node.pid) - before) / MEASURE
  const { legacy } = await (await fetch(`${node.metrics}/status.json`)).json()
  await node.stop('SIGKILL')
  const state = `${legacy.peers.length} idle peers, ${legacy.pool.envelopes.toLocaleString('en')} envelopes (${figure(legacy.pool.bytes / 2 ** 20)} MiB)`
  return [row(state, `${figure(100 * share)}% of a core`, 'one core', share, 'under 0.01', share < 0.01)]
}
