// npm run hostile: 200 peers on a daemon whose heap is capped at 512 MiB. 20 of them misbehave, again and again.
// Meanwhile every envelope is tried against private keys, and the archive is locked.
import { randomBytes } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import pg from 'pg'
import { compressSync } from 'snappy'
import { generatePrivateKey, publicKeyOf } from '../dist/crypto/secp256k1.js'
import { envelopesIn } from '../dist/envelope/envelope.js'
import { bytes, envelope, range } from '../test/support/data.js'
import { until } from '../test/support/inbox.js'
import { DIALECTS, greet, join, statusOf } from '../test/support/legacy-peer.js'
import { query, startPostgres } from '../test/support/postgres.js'
import { spawnDaemon } from '../test/support/process.js'
import { framePeer, plainSocket } from '../test/support/rlpx.js'
import { rpcClient } from '../test/support/rpc.js'
import { DATA_SIZE } from './support/load.js'
import { figure, median, peakMiB } from './support/measure.js'
import { watchStalls } from './support/stalls.js'

const [GOOD, BAD, ROUNDS, PER_ROUND] = [180, 20, 200, 50]
const COUNT = ROUNDS * PER_ROUND
const FILTERS = 5
// Data that begins with a public key costs a whole try of each private key. Its number follows.
const START = publicKeyOf(generatePrivateKey())
const numberOf = (data) => data.readUInt32BE(START.length)

const postgres = await startPostgres()
if (postgres === undefined) throw new Error('this needs PostgreSQL, for the archive that stalls')
const archive = await postgres.createDatabase()
const flags = ['--relay=false', '--metrics-server', '--rpc', '--mailserver', `--mailserver-postgres-url=${archive}`]
const node = await spawnDaemon(flags, { nodeFlags: ['--max-old-space-size=512'] })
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
      copies[numberOf(data)]++
      if (index === GOOD - 1) delays.push(performance.now() - sentAt[numberOf(data)])
    }
  }
  peers.push(Object.assign(await join(enode, { dialect: DIALECTS[index % 3], onMessages }), { copies }))
}

const { call } = rpcClient(node.rpc)
for (const _ of range(FILTERS)) await call('shh_newMessageFilter', { privateKeyID: await call('shh_newKeyPair') })
const locker = new pg.Client(archive)
await locker.connect()
await locker.query('BEGIN; LOCK TABLE envelopes')
const stalls = await watchStalls(node.metrics)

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
    data.writeUInt32BE(id, START.copy(data))
    source.copies[id]++
    sentAt[id] = performance.now()
    return envelope({ data, ttl: 120 })
  })
  source.post(batch)
  await sleep(200)
}
await until(() => peers.every(({ copies }) => !copies.includes(0)), 60_000).catch(() => {})

const longestStall = await stalls.stop()
await locker.query('COMMIT')
const archived = async () => Number((await query(archive, 'SELECT count(*) FROM envelopes'))[0].count)
await until(async () => (await archived()) === COUNT).catch(() => {})
const unarchived = COUNT - (await archived())

const tally = (test) => peers.reduce((sum, { copies }) => sum + copies.filter(test).length, 0)
const [lost, doubled] = [tally((count) => count === 0), tally((count) => count > 1)]
const dropped = peers.filter(({ connection }) => !connection.isOpen).length
const metrics = await (await fetch(`${node.metrics}/metrics`)).text()
console.log(metrics.match(/^waku_bridge_(connections_refused|filter_skipped).* [1-9]\d*$/gm).join('\n'))
console.log(`${COUNT} envelopes to ${GOOD} peers, beside ${attacks} connections of ${BAD} bad ones`)
console.log(
  `lost ${lost}, doubled ${doubled}, good peers dropped ${dropped}, not archived after the lock ${unarchived}`,
)
console.log(`delay: median ${figure(median(delays))} ms, longest ${figure(Math.max(...delays))} ms`)
console.log(`longest wait for /health ${figure(longestStall)} ms`)
console.log(`peak resident memory ${figure(peakMiB(node.pid))} MiB`)
await node.stop()
await locker.end()
await postgres.stop()
process.exit(lost + doubled + dropped + unarchived === 0 ? 0 : 1)
