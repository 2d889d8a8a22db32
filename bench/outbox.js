// Fills the outbox while the other side is away, and empties it when that comes.
import { setTimeout as sleep } from 'node:timers/promises'
import { join } from '../test/support/legacy-peer.js'
import { joinSink, makePackets, sendPackets } from './support/load.js'
import { cpuDuring, figure, medians, row } from './support/measure.js'
import { PATIENCE, withBridge } from './support/processes.js'

const SETTINGS = ['--metrics-server', '--publish-rate=0', '--waku-v1-pow=0', '--seal-pow=0.002']
const [SMALL, LARGE] = [20_000, 200_000]
const PER_TOPIC = 20

async function outboxHolds({ metrics }, count) {
  const waiting = async () => (await (await fetch(`${metrics}/status.json`)).json()).bridge.outbox.messages
  const deadline = Date.now() + PATIENCE
  while ((await waiting()) !== count) {
    if (Date.now() > deadline) throw new Error(`the outbox has not come to hold ${count} messages`)
    // Seldom, since asking costs the daemon CPU.
    await sleep(500)
  }
}

/** Each returns the function that takes some messages through, and resolves with the daemon's CPU. */
const WAYS = {
  'to v2'(bridge, sink, dial) {
    let total = 0
    return async (count) => {
      const packets = makePackets(count, { ttl: 600, pow: 0, topics: count / PER_TOPIC })
      const source = await join(bridge.enode, { confirmations: true, topics: [1] })
      total += count
      const cpu = await cpuDuring(bridge.pid, async () => {
        await sendPackets(source, packets)
        await outboxHolds(bridge, count)
        await dial()
        await sink('reach', total)
        await outboxHolds(bridge, 0)
      })
      await sink('hangUp')
      return cpu
    }
  },
  'to legacy'(bridge, source, dial) {
    const dialled = dial()
    return async (count) => {
      await dialled
      return cpuDuring(bridge.pid, async () => {
        await source('publish', count, count / PER_TOPIC)
        await outboxHolds(bridge, count)
        const sink = await joinSink(bridge.enode)
        await sink.reach(count)
        await outboxHolds(bridge, 0)
        sink.close()
      })
    }
  },
}

export async function run({ builds: [build] }) {
  const rows = []
  for (const [name, way] of Object.entries(WAYS)) {
    const costOf = (count) => () =>
      withBridge(build, SETTINGS, async (...parts) => {
        const pass = way(...parts)
        // Compiling would otherwise count against the smaller outbox alone.
        await pass(SMALL)
        return (await pass(count)) / count
      })
    const [small, large] = await medians(3, [costOf(SMALL), costOf(LARGE)])
    rows.push(
      row(
        `An outbox of 200,000 on 10,000 topics, ${name}: CPU a message`,
        `${figure(large)} µs`,
        `20,000 on 1,000: ${figure(small)} µs`,
        large / small,
      ),
    )
  }
  return rows
}
