// Each measure waits until the last message has arrived, and so fails if one is lost.
import { envelopesIn } from '../dist/envelope/envelope.js'
import { join } from '../test/support/legacy-peer.js'
import { microsPerTryDuring } from './support/kernel.js'
import { joinSink, makePackets, sendPackets } from './support/load.js'
import { besideRows, cpuSeconds, figure, medians, row, sharedNow } from './support/measure.js'
import { withBridge, withTwoGossipPeers } from './support/processes.js'

const COUNT = 40_000
const AT_DEFAULTS = 20_000
const ROUNDS = 3

const rate = (count, start, end) => (1000 * count) / (end - start)
const noneLost = (perSecond) => `${figure(perSecond)}/s, none lost`

const bare = () =>
  withTwoGossipPeers(async (source, sink) => rate(COUNT, await source('publish', COUNT), await sink('reach', COUNT)))

const toV2 = (build, settings, count) =>
  withBridge(build, settings, async ({ enode }, sink, dial) => {
    await dial()
    const [packets, source] = [makePackets(count), await join(enode, { confirmations: true })]
    const start = sharedNow()
    await sendPackets(source, packets)
    return rate(count, start, await sink('reach', count))
  })

/** Also gives the CPU a message, and how much of that the bare tries would take. The nonces say how many there were. */
const toLegacy = (build, settings, count) =>
  withBridge(build, settings, async ({ enode, pid }, source, dial) => {
    await dial()
    let [tries, start] = [0, 0]
    const onPacket = (packet) => {
      for (const { nonce } of envelopesIn(packet)) tries += Number(BigInt.asUintN(32, nonce)) + 1
    }
    const sink = await joinSink(enode, { onPacket })
    const before = cpuSeconds(pid)
    const perTry = await microsPerTryDuring(async () => {
      start = await source('publish', count)
      await sink.reach(count)
    })
    const [cpu, bareTries] = [1e6 * (cpuSeconds(pid) - before), tries * perTry]
    return { rate: rate(count, start, sink.lastAt), micros: cpu / count, bareMicros: bareTries / count }
  })

export async function run({ builds }) {
  const onEach = (work, ...rest) => builds.map((build) => () => work(build, ...rest))
  const rateOf = (result) => result.rate ?? result
  const sealed = await medians(ROUNDS, onEach(toLegacy, [], AT_DEFAULTS), (each) => each.bareMicros / each.micros)
  const paced = await medians(1, onEach(toV2, [], AT_DEFAULTS))
  const lifted = [...onEach(toV2, ['--publish-rate=0'], COUNT), ...onEach(toLegacy, ['--seal-pow=0.002'], COUNT)]
  const [baseline, ...rates] = (await medians(ROUNDS, [bare, ...lifted], rateOf)).map(rateOf)
  const rowsFor = (name, each) => [
    row(name, noneLost(each[0]), `bare gossipsub: ${figure(baseline)}/s`, each[0] / baseline),
    ...besideRows(each, '/s'),
  ]
  const [{ micros, bareMicros }] = sealed
  return [
    row('v2 → legacy', noneLost(sealed[0].rate)),
    ...besideRows(sealed.map(rateOf), '/s'),
    row(
      'v2 → legacy: the bare tries of a message',
      `${figure(bareMicros)} µs`,
      `all its CPU: ${figure(micros)} µs`,
      bareMicros / micros,
    ),
    row('Legacy → v2', noneLost(paced[0])),
    ...besideRows(paced, '/s'),
    ...rowsFor('Legacy → v2 with --publish-rate 0', rates.slice(0, builds.length)),
    ...rowsFor('v2 → legacy with --seal-pow 0.002', rates.slice(builds.length)),
  ]
}
