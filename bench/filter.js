// A message is sent when all subscribers have the last one, so that no two pushes share a write.
import { randomBytes } from 'node:crypto'
import { envelope, range } from '../test/support/data.js'
import { join } from '../test/support/legacy-peer.js'
import { DATA_SIZE } from './support/load.js'
import { cpuDuring, figure, medians, row } from './support/measure.js'
import { withBridge, withScript } from './support/processes.js'

const SUBSCRIBERS = 200
const MESSAGES = 50
const ROUNDS = 3

/** Returns the measure of one way to send, in microseconds of the sender's CPU a push. */
function pushing(pid, subscribers, send) {
  return async () => {
    const cpu = await cpuDuring(pid, async () => {
      for (const _ of range(MESSAGES)) {
        subscribers.expected = (subscribers.expected ?? 0) + SUBSCRIBERS
        await Promise.all([send(), subscribers('reach', subscribers.expected)])
      }
    })
    return cpu / MESSAGES / SUBSCRIBERS
  }
}

async function compare(bridge, relay, ours, writer, theirs) {
  await ours('connect', bridge.multiaddrs[0], SUBSCRIBERS, true)
  await theirs('connect', await writer('address'), SUBSCRIBERS, false)
  const source = await join(bridge.enode, { confirmations: true, onMessages() {} })
  const relayed = pushing(bridge.pid, ours, () => relay('publish', 1))
  const crossed = pushing(bridge.pid, ours, () => source.post([envelope({ data: randomBytes(DATA_SIZE) })]))
  await crossed()
  await writer('open', await ours('lastPush'))
  const [bare, ...costs] = await medians(ROUNDS, [pushing(writer.pid, theirs, () => writer('write')), relayed, crossed])
  return ['a v2 relay', 'the legacy side'].map((from, at) =>
    row(
      `A push to each of 200 subscribers, from ${from}`,
      `${figure(costs[at])} µs`,
      `a bare libp2p write: ${figure(bare)} µs`,
      costs[at] / bare,
    ),
  )
}

export function run({ builds: [build] }) {
  return withBridge(build, ['--filter'], async (bridge, relay, dial) => {
    await dial()
    return withScript('subscribers', (ours) =>
      withScript('bare-writer', (writer) =>
        withScript('subscribers', (theirs) => compare(bridge, relay, ours, writer, theirs)),
      ),
    )
  })
}
