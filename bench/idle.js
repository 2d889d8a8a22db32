import { setTimeout as sleep } from 'node:timers/promises'
import { range } from '../test/support/data.js'
import { join } from '../test/support/legacy-peer.js'
import { makePackets, sendPackets } from './support/load.js'
import { besideRows, cpuDuring, figure, row } from './support/measure.js'
import { withDaemon } from './support/processes.js'

const PEERS = 200
// Within 100 s of a burst V8 compacts its heap once, which takes a second of CPU.
const SETTLE = 120
const MEASURE = 60

// The whole daemon runs. Only the way to v2 is shut, since with no v2 peer the load would fill the outbox.
const SETTINGS = ['--waku-v1-pow=0', '--bridge-direction=v2-to-v1', '--metrics-server']

async function idle(node) {
  const peers = []
  for (const _ of range(PEERS)) peers.push(await join(node.enode, { topics: [1] }))
  await sendPackets(peers[0], makePackets(540_000, { ttl: 600, pow: 0 }))
  await peers[0].sync()
  await sleep(SETTLE * 1000)
  const percent = (await cpuDuring(node.pid, () => sleep(MEASURE * 1000))) / MEASURE / 10_000
  const { legacy } = await (await fetch(`${node.metrics}/status.json`)).json()
  return { percent, legacy }
}

export async function run({ builds }) {
  const results = []
  for (const build of builds) results.push(await withDaemon(build, SETTINGS, idle))
  const { peers, pool } = results[0].legacy
  const percents = results.map(({ percent }) => percent)
  const state = `${peers.length} idle peers, ${pool.envelopes.toLocaleString('en')} envelopes (${figure(pool.bytes / 2 ** 20)} MiB)`
  return [row(state, `${figure(percents[0])}% of a core`), ...besideRows(percents, '%')]
}
