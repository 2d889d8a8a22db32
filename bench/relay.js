import { createHash } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import { Keccak } from '../dist/keccak/index.js'
import { envelope, range } from '../test/support/data.js'
import { join } from '../test/support/legacy-peer.js'
import { joinSink, makePackets, oddMoment, sendPackets } from './support/load.js'
import { besideRows, cpuSeconds, figure, median, medians, peakMiB, rateOf, row } from './support/measure.js'
import { withDaemon } from './support/processes.js'

const SINKS = 4
// The envelope's PoW takes 3, and each frame's MAC 305/136: one in, and one to each sink.
const PERMUTATIONS = 3 + ((1 + SINKS) * 305) / 136

async function relay({ enode, pid, dialect }, count) {
  const packets = makePackets(count)
  const sinks = await Promise.all(range(SINKS).map(() => joinSink(enode, { dialect })))
  const source = await join(enode, { dialect, onMessages() {} })
  // Any envelopes that the node had before are not part of the count.
  await sleep(700)
  const [before, cpu, start] = [sinks[0].count, cpuSeconds(pid), performance.now()]
  await sendPackets(source, packets)
  await Promise.all(sinks.map((sink) => sink.reach(before + count)))
  const result = {
    micros: (1e6 * (cpuSeconds(pid) - cpu)) / count,
    peak: peakMiB(pid),
    rate: (1000 * count) / (performance.now() - start),
  }
  for (const peer of [source, ...sinks]) peer.close()
  return result
}

async function hop({ enode, dialect }) {
  const [source, sink] = [await join(enode, { dialect }), await join(enode, { dialect })]
  const times = []
  for (const index of range(41)) {
    const sent = envelope({ ttl: 10, data: Buffer.alloc(284, index) })
    await oddMoment(index)
    const start = performance.now()
    source.post([sent])
    await sink.envelopes.find(({ key }) => key === sent.key)
    times.push(performance.now() - start)
  }
  source.close()
  sink.close()
  return median(times)
}

/** `hash` takes the data on this many lanes. */
async function hashingMicros(lanes, hash) {
  const data = Buffer.alloc(136 * 480)
  const permutations = () => {
    hash(data)
    return lanes * 480
  }
  return (1e6 * PERMUTATIONS) / (await rateOf(permutations, 1))
}

const describe = ({ micros, rate }) => `${figure(micros)} µs, ${figure(rate)}/s`

export async function run({ builds, other }) {
  const onEach = (work) => builds.map((build) => () => withDaemon(build, ['--relay=false'], work))
  const relaying = (count) => onEach((node) => relay(node, count))
  const [cpuOf, peakOf] = [({ micros }) => micros, ({ peak }) => peak]
  const hops = await medians(1, onEach(hop))
  const theirHop = other && (await hop(other))
  const small = await medians(5, relaying(50_000), cpuOf)
  const theirs = other && (await relay(other, 50_000))
  const large = await medians(1, relaying(500_000), cpuOf)
  const kernel = await hashingMicros(2, (data) => new Keccak().updateWith(data, new Keccak(), data))
  const openssl = await hashingMicros(1, (data) => createHash('sha3-256').update(data).digest())
  const [{ micros, peak }] = small
  const otherRows = (describeTheirs, ratio) =>
    other ? [row('', '', `the other node: ${describeTheirs()}`, ratio)] : []
  return [
    row(
      'Relay 50,000: CPU an envelope',
      describe(small[0]),
      `its hashing alone: ${figure(kernel)} µs`,
      micros / kernel,
    ),
    row('', '', `the same in OpenSSL: ${figure(openssl)} µs`, micros / openssl),
    ...otherRows(() => describe(theirs), micros / theirs?.micros),
    ...besideRows(small.map(cpuOf), ' µs'),
    row('Relay 50,000: peak memory', `${figure(peak)} MiB`),
    ...otherRows(() => `${figure(theirs.peak)} MiB`, peak / theirs?.peak),
    ...besideRows(small.map(peakOf), ' MiB'),
    row('Relay 500,000: CPU an envelope', describe(large[0]), 'ours at 50,000', large[0].micros / micros),
    ...besideRows(large.map(cpuOf), ' µs'),
    row('Relay 500,000: peak memory', `${figure(large[0].peak)} MiB`),
    ...besideRows(large.map(peakOf), ' MiB'),
    row('One hop, median', `${figure(hops[0])} ms`),
    ...otherRows(() => `${figure(theirHop)} ms`, hops[0] / theirHop),
    ...besideRows(hops, ' ms'),
  ]
}
