// The daemon as a plain v2 relay, with default settings, beside js-libp2p with gossipsub.
import { setTimeout as sleep } from 'node:timers/promises'
import { besideRows, cpuDuring, figure, medians, residentMiB, row } from './support/measure.js'
import { withDaemon, withScript } from './support/processes.js'

const SINKS = 3
const PER_SECOND = 500
const WARM_UP = 10 * PER_SECOND
const COUNT = 20 * PER_SECOND
// V8 gives back what the start has left over some seconds after a process has become idle.
const IDLE_TIME = 40_000

function withPeers(count, work, peers = []) {
  return count === 0 ? work(peers) : withScript('gossip-peer', (peer) => withPeers(count - 1, work, [...peers, peer]))
}

function relayMicros({ pid, address }) {
  return withPeers(1 + SINKS, async ([source, ...sinks]) => {
    for (const peer of [source, ...sinks]) await peer('dial', address)
    const send = (count, total) =>
      Promise.all([source('trickle', count, PER_SECOND), ...sinks.map((sink) => sink('reach', total))])
    await send(WARM_UP, WARM_UP)
    return (await cpuDuring(pid, () => send(COUNT, WARM_UP + COUNT))) / COUNT
  })
}

async function idleMiB({ pid }) {
  await sleep(IDLE_TIME)
  return residentMiB(pid)
}

export async function run({ builds }) {
  const onEach = (work) => [
    () => withScript('plain-relay', async (relay) => work({ pid: relay.pid, address: await relay('address') })),
    ...builds.map((build) => () => withDaemon(build, [], ({ pid, multiaddrs }) => work({ pid, address: multiaddrs[0] }))),
  ]
  const [plainMicros, ...micros] = await medians(3, onEach(relayMicros))
  const [plainMiB, ...mebibytes] = await Promise.all(onEach(idleMiB).map((measure) => measure()))
  return [
    row(
      `Relay on v2 to ${SINKS} peers, ${PER_SECOND} a second: CPU a message`,
      `${figure(micros[0])} µs`,
      `plain gossipsub: ${figure(plainMicros)} µs`,
      micros[0] / plainMicros,
    ),
    ...besideRows(micros, ' µs'),
    row('Idle daemon: memory', `${figure(mebibytes[0])} MiB`, `plain gossipsub: ${figure(plainMiB)} MiB`, mebibytes[0] / plainMiB),
    ...besideRows(mebibytes, ' MiB'),
  ]
}
