import { createHash } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import { Keccak } from '../dist/keccak/index.js'
import { envelope, range } from '../test/support/data.js'
import { join } from '../test/support/legacy-peer.js'
import { spawnDaemon } from '../test/support/process.js'
import { joinSink, makePackets, sendPackets } from './support/load.js'
import { cpuSeconds, figure, median, peakMiB, rateOf, row } from './support/measure.js'

const SINKS = 4
// The envelope's hash and its PoW take 3 each, and each frame's MAC 305/136: one in, and one to each sink.
const PERMUTATIONS = 6 + ((1 + SINKS) * 305) / 136

async function withOurNode(work) {
  const node = await spawnDaemon(['--relay=false'])
  return work(node).finally(node.stop)
}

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
    // At odd moments, so that a node that sends on a timer is met at any phase.
    await sleep((index * 137) % 300)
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

export async function run({ other }) {
  const ourHop = await withOurNode(hop)
  const runs = []
  for (const _ of range(5)) runs.push(await withOurNode((node) => relay(node, 50_000)))
  const small = runs.find(({ micros }) => micros === median(runs.map((each) => each.micros)))
  const theirHop = other && (await hop(other))
  const theirs = other && (await relay(other, 50_000))
  const large = await withOurNode((node) => relay(node, 500_000))
  const kernel = await hashingMicros(2, (data) => new Keccak().updateWith(data, new Keccak(), data))
  const openssl = await hashingMicros(1, (data) => createHash('sha3-256').update(data).digest())
  const rows = [
    row(
      'Relay 50,000: CPU an envelope',
      describe(small),
      `its hashing alone: ${figure(kernel)} µs`,
      small.micros / kernel,
    ),
    row('', '', `the same in OpenSSL: ${figure(openssl)} µs`, small.micros / openssl),
    row(
      'Relay 500,000: CPU an envelope',
      `${describe(large)}, ${figure(large.peak)} MiB`,
      'ours at 50,000',
      large.micros / small.micros,
      'at most 1.25',
      large.micros <= 1.25 * small.micros,
    ),
  ]
  if (other === undefined)
    return [
      ...rows,
      row('Relay 50,000: peak memory', `${figure(small.peak)} MiB`),
      row('One hop, median', `${figure(ourHop)} ms`),
    ]

  return [
    ...rows,
    row(
      'Relay 50,000: CPU an envelope',
      describe(small),
      `other node: ${describe(theirs)}`,
      small.micros / theirs.micros,
      'at most 1/3',
      small.micros <= theirs.micros / 3,
    ),
    row(
      'Relay 50,000: peak memory',
      `${figure(small.peak)} MiB`,
      `other node: ${figure(theirs.peak)} MiB`,
      small.peak / theirs.peak,
      'at most 1',
      small.peak <= theirs.peak,
    ),
    row(
      'One hop, median',
      `${figure(ourHop)} ms`,
      `other node: ${figure(theirHop)} ms`,
      ourHop / theirHop,
      'at most 1/40',
      ourHop <= theirHop / 40,
    ),
  ]
}
