// The daemon as a plain v2 relay, with default settings, beside js-libp2p with gossipsub.
import { setTimeout as sleep } from 'node:timers/promises'
import { range } from '../test/support/data.js'
import { besideRows, cpuDuring, figure, residentMiB, row } from './support/measure.js'
import { withDaemon, withScript } from './support/processes.js'

const SINKS = 3
const PER_SECOND = 500
const WARM_UP = 10 * PER_SECOND
// The relays take turns, so that a slow spell of the machine falls on all of them.
const TURNS = 15
const PER_TURN = 2 * PER_SECOND
// V8 gives back what the start has left over some seconds after a process has become idle.
const IDLE_TIME = 40_000

/** Runs `work` beside all that `starts` start. Each takes a function, which it calls with what it has started. */
function withAll([start, ...starts], work, started = []) {
  return start === undefined ? work(started) : start((one) => withAll(starts, work, [...started, one]))
}

/** Gives `work` a function that sends messages through the relay, and returns the CPU that this took there. */
function withLoad({ pid, address }, work) {
  const peers = range(1 + SINKS).map(() => (then) => withScript('gossip-peer', then))
  return withAll(peers, async ([source, ...sinks]) => {
    for (const peer of [source, ...sinks]) await peer('dial', address)
    let total = 0
    return work((count) => {
      total += count
      return cpuDuring(pid, () =>
        Promise.all([source('trickle', count, PER_SECOND), ...sinks.map((sink) => sink('reach', total))]),
      )
    })
  })
}

async function microsOf(loads) {
  const totals = loads.map(() => 0)
  for (const send of loads) await send(WARM_UP)
  for (const _ of range(TURNS)) for (const [index, send] of loads.entries()) totals[index] += await send(PER_TURN)
  return totals.map((total) => total / (TURNS * PER_TURN))
}

export function run({ builds }) {
  const starts = [
    (then) => withScript('plain-relay', async (relay) => then({ pid: relay.pid, address: await relay('address') })),
    ...builds.map(
      (build) => (then) => withDaemon(build, [], ({ pid, multiaddrs }) => then({ pid, address: multiaddrs[0] })),
    ),
  ]
  return withAll(starts, async (relays) => {
    await sleep(IDLE_TIME)
    const [plainMiB, ...mebibytes] = relays.map(({ pid }) => residentMiB(pid))
    const [plainMicros, ...micros] = await withAll(
      relays.map((relay) => (then) => withLoad(relay, then)),
      microsOf,
    )
    return [
      row(
        `Relay on v2 to ${SINKS} peers, ${PER_SECOND} a second: CPU a message`,
        `${figure(micros[0])} µs`,
        `plain gossipsub: ${figure(plainMicros)} µs`,
        micros[0] / plainMicros,
      ),
      ...besideRows(micros, ' µs'),
      row(
        'Idle daemon: memory',
        `${figure(mebibytes[0])} MiB`,
        `plain gossipsub: ${figure(plainMiB)} MiB`,
        mebibytes[0] / plainMiB,
      ),
      ...besideRows(mebibytes, ' MiB'),
    ]
  })
}
