// npm run hostile: 200 peers on a daemon whose heap is capped at 512 MiB. 20 of them misbehave, again and again.
import { randomBytes } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import { compressSync } from 'snappy'
import { envelopesIn } from '../dist/envelope/envelope.js'
import { bytes, envelope, range } from '../test/support/data.js'
import { until } from '../test/support/inbox.js'
import { DIALECTS, greet, join, statusOf } from '../test/support/legacy-peer.js'
import { spawnDaemon } from '../test/support/process.js'
import { framePeer, plainSocket } from '../test/support/rlpx.js'
import { DATA_SIZE } from './support/load.js'
import { figure, median, peakMiB } from './support/measure.js'

const [GOOD, BAD, ROUNDS, PER_ROUND] = [180, 20, 200, 50]
const COUNT = ROUNDS * PER_ROUND
const node = await spawnDaemon(['--relay=false', '--metrics-server'], { nodeFlags: ['--max-old-space-size=512'] })
const { enode } = node
const [huge, bomb] = [randomBytes(2 ** 24 - 1024), compressSync(Buffer.alloc(2 ** 24 + 1))]

async function afterStatus(version, act) {
  const peer = await framePeer(enode, { version })
  peer.send(16, version === 5 ? compressSync(statusOf('waku/1')) : statusOf('waku/1', { topics: [] }))
  act(peer)
  return peer.socket.gone
}

/** Each resolves when the daemon has hung up. */
const MISDEEDS = {
  'garbage for a handshake': async () => (await plainSocket(enode)).end(randomBytes(4096)).resume().gone,
  'garbage for frames': () => afterStatus(4, ({ socket }) => socket.write(randomBytes(4096))),
  'garbage for envelopes': () => afterStatus(4, ({ send }) => send(17, randomBytes(100_000))),
  'a packet that unpacks to over 16 MiB': () => afterStatus(5, ({ send }) => send(17, bomb)),
  'a packet that declares 4 GiB': () => afterStatus(5, ({ send }) => send(17, bytes('ffffffff0f'))),
  '16 MiB of garbage': () => afterStatus(4, ({ send }) => send(17, huge)),
  'most of a 16 MiB packet': () =>
    afterStatus(4, ({ socket, encode }) => socket.write(encode(17, huge).subarray(0, -99))),
  'nothing at all': async () => (await plainSocket(enode)).resume().gone,
  'no Status': async () => (await greet(enode)).ended,
  'never reads': () => afterStatus(5, ({ socket }) => socket.pause()),
}

const [sentAt, delays] = [[], []]
const peers = []
for (const index of range(GOOD)) {
  const copies = new Uint8Array(COUNT)
  const onMessages = (packet) => {
    for (const { data } of envelopesIn(packet)) {
      copies[data.readUInt32BE()]++
      if (index === GOOD - 1) delays.push(performance.now() - sentAt[data.readUInt32BE()])
    }
  }
  peers.push(Object.assign(await join(enode, { dialect: DIALECTS[index % 3], onMessages }), { copies }))
}

let attacks = 0
for (const index of range(BAD)) {
  const misdeed = Object.values(MISDEEDS)[index % Object.keys(MISDEEDS).length]
  void (async () => {
    for (const _ of range(30)) {
      attacks++
      await misdeed().catch(() => {})
      await sleep(2000)
    }
  })()
}

for (const round of range(ROUNDS)) {
  const source = peers[round % GOOD]
  const batch = range(PER_ROUND).map((place) => {
    const [id, data] = [round * PER_ROUND + place, randomBytes(DATA_SIZE)]
    data.writeUInt32BE(id)
    source.copies[id]++
    sentAt[id] = performance.now()
    return envelope({ data, ttl: 120 })
  })
  source.post(batch)
  await sleep(200)
}
await until(() => peers.every(({ copies }) => !copies.includes(0)), 60_000).catch(() => {})

const tally = (test) => peers.reduce((sum, { copies }) => sum + copies.filter(test).length, 0)
const [lost, doubled] = [tally((count) => count === 0), tally((count) => count > 1)]
const dropped = peers.filter(({ connection }) => !connection.isOpen).length
const metrics = await (await fetch(`${node.metrics}/metrics`)).text()
console.log(metrics.match(/^waku_bridge_connections_refused.* [1-9]\d*$/gm).join('\n'))
console.log(`${COUNT} envelopes to ${GOOD} peers, beside ${attacks} connections of ${BAD} bad ones`)
console.log(`lost ${lost}, doubled ${doubled}, good peers dropped ${dropped}`)
console.log(`delay: median ${figure(median(delays))} ms, longest ${figure(Math.max(...delays))} ms`)
console.log(`peak resident memory ${figure(peakMiB(node.pid))} MiB`)
process.exit(lost + doubled + dropped === 0 ? 0 : 1)
