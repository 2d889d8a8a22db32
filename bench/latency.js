// Single messages on an idle network, from just before the sender sends one until the receiver has it.
import { randomBytes } from 'node:crypto'
import { envelope, range } from '../test/support/data.js'
import { join } from '../test/support/legacy-peer.js'
import { DATA_SIZE, oddMoment } from './support/load.js'
import { besideRows, figure, median, row, sharedNow } from './support/measure.js'
import { withBridge, withTwoGossipPeers } from './support/processes.js'

const MESSAGES = 101

/** Calls `work` with a function for each build, which sends one message across it and resolves with its delay. */
async function withCrossings([build, ...others], work, crossings = []) {
  if (build === undefined) return work(crossings)
  return withBridge(build, [], async ({ enode }, sink, dial) => {
    await dial()
    const source = await join(enode, { confirmations: true })
    async function cross(index) {
      const [sent, arrival] = [envelope({ data: randomBytes(DATA_SIZE) }), sink('reach', index + 1)]
      await oddMoment(index)
      const start = sharedNow()
      source.post([sent])
      return (await arrival) - start
    }
    return withCrossings(others, work, [...crossings, cross])
  })
}

export function run({ builds }) {
  return withTwoGossipPeers((source, sink) =>
    withCrossings(builds, async (crossings) => {
      async function hop(index) {
        const arrival = sink('reach', index + 1)
        await oddMoment(index)
        const start = await source('publish', 1)
        return (await arrival) - start
      }
      const measures = [hop, ...crossings].map((measure) => ({ measure, times: [] }))
      for (const index of range(MESSAGES)) for (const { measure, times } of measures) times.push(await measure(index))
      const [bare, ...ours] = measures.map(({ times }) => median(times))
      return [
        row(
          'Legacy → v2 on an idle bridge, median',
          `${figure(ours[0])} ms`,
          `a bare gossipsub hop: ${figure(bare)} ms`,
          ours[0] / bare,
        ),
        ...besideRows(ours, ' ms'),
      ]
    }),
  )
}
