import { fork } from 'node:child_process'
import { once } from 'node:events'
import { join } from '../test/support/legacy-peer.js'
import { spawnDaemon } from '../test/support/process.js'
import { joinSink, makePackets, sendPackets } from './support/load.js'
import { figure, medians, row } from './support/measure.js'

const COUNT = 40_000
const ROUNDS = 3

async function withGossipPeer(work) {
  const child = fork(`${import.meta.dirname}/support/gossip-peer.js`)
  const answer = async () => (await once(child, 'message', { signal: AbortSignal.timeout(120_000) }))[0][0]
  await answer()
  return work((...command) => child.send(command) && answer()).finally(() => child.kill())
}

function withBridge(work) {
  return withGossipPeer(async (peer) => {
    const bridge = await spawnDaemon(['--publish-rate=0', '--seal-pow=0.002'])
    await peer('dial', bridge.multiaddrs[0])
    return work(bridge, peer).finally(() => bridge.stop('SIGKILL'))
  })
}

// Each returns the milliseconds until the last message has arrived, and so fails if one is lost.
const bare = () =>
  withGossipPeer((source) =>
    withGossipPeer(async (sink) => {
      await source('dial', await sink('address'))
      const [end, start] = await Promise.all([sink('receive', COUNT), source('publish', COUNT)])
      return end - start
    }),
  )

const toV2 = () =>
  withBridge(async ({ enode }, sink) => {
    const [packets, source] = [makePackets(COUNT), await join(enode, { confirmations: true })]
    const start = Date.now()
    const [end] = await Promise.all([sink('receive', COUNT), sendPackets(source, packets)])
    return end - start
  })

const toLegacy = () =>
  withBridge(async ({ enode }, source) => {
    const sink = await joinSink(enode)
    const [start] = await Promise.all([source('publish', COUNT), sink.reach(COUNT)])
    return performance.timeOrigin + sink.lastAt - start
  })

export async function run() {
  const [baseline, ...ours] = (await medians(ROUNDS, [bare, toV2, toLegacy])).map((ms) => (1000 * COUNT) / ms)
  return ['Bridge legacy → v2', 'Bridge v2 → legacy'].map((name, index) =>
    row(
      name,
      `${figure(ours[index])}/s, none lost`,
      `bare gossipsub: ${figure(baseline)}/s`,
      ours[index] / baseline,
      'at least 0.7',
      ours[index] >= 0.7 * baseline,
    ),
  )
}
