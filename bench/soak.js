// npm run soak -- [MESSAGES] [KILLS] [RATE] [SEED]: three bridge processes between two hubs, killed at random.
import { randomBytes } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import { systemClock } from '../dist/base/clock.js'
import { silentLogger } from '../dist/base/log.js'
import { generatePrivateKey } from '../dist/crypto/secp256k1.js'
import { formatEnode } from '../dist/rlpx/enode.js'
import { LegacyNode } from '../dist/waku0/node.js'
import { decodeWakuMessage } from '../dist/waku2/message.js'
import { envelope, range, seededRandom, wakuMessage } from '../test/support/data.js'
import { until } from '../test/support/inbox.js'
import { spawnDaemon } from '../test/support/process.js'
import { startV2Peer } from '../test/support/v2-peer.js'
import { DATA_SIZE } from './support/load.js'

const [count = 100_000, kills = 20, rate = 200, seed = Date.now() % 1e6] = process.argv.slice(2).map(Number)
const [OLD, NEW] = [0, 1]
const V2_MEMORY = 120_000
// v2 offers a message only once, so a bridge that has been up for this long must stay up.
const SETTLED = 5000
const random = seededRandom(seed)

/** On each side, by origin and number: the first copy there. */
const first = { legacy: [[], []], v2: [[], []] }
const doubled = { 'on either side of a time step': 0, 'after the network had forgotten': 0, 'outside the bounds': 0 }

function onCopy(side, data, copy) {
  const [origin, number] = [data[0], Buffer.from(data).readUInt32BE(1)]
  const earlier = first[side][origin][number]
  first[side][origin][number] ??= copy
  if (earlier === undefined) return
  if (Date.now() >= earlier.forgottenAt) doubled['after the network had forgotten']++
  else if (side === 'legacy' && origin === NEW && earlier.sent !== copy.sent) doubled['on either side of a time step']++
  else doubled['outside the bounds']++
}

const hub = new LegacyNode({ key: generatePrivateKey(), clock: systemClock, log: silentLogger, pow: 0.002 })
const port = await hub.server.listen('127.0.0.1', 0)
hub.on('envelope', ({ data, sent, expiry }) => onCopy('legacy', data, { sent, forgottenAt: 1000 * expiry }))
const v2 = await startV2Peer({ gossip: { emitSelf: true } })
v2.relay.addEventListener('message', ({ detail }) =>
  onCopy('v2', decodeWakuMessage(detail.data).payload, { forgottenAt: Date.now() + V2_MEMORY }),
)

const enode = formatEnode({ id: hub.server.id, host: '127.0.0.1', port })
const statusOf = async ({ metrics }) => (await fetch(`${metrics}/status.json`)).json()

async function startBridge(dataDir) {
  const flags = [`--staticnode-v1=${enode}`, `--staticnode-v2=${v2.address}`, '--seal-pow=0.002', '--metrics-server']
  const bridge = await spawnDaemon(flags, { dataDir })
  await until(async () => (await statusOf(bridge)).ready, 60_000)
  return { ...bridge, readyAt: Date.now() }
}

const bridges = await Promise.all(range(3).map(() => startBridge()))
const restarts = []

async function killOne() {
  const victim = Math.floor(random() * bridges.length)
  const hasCover = () => bridges.some((other, index) => index !== victim && Date.now() - other?.readyAt > SETTLED)
  await until(() => bridges[victim] && hasCover(), 120_000)
  const { stop, dataDir } = bridges[victim]
  bridges[victim] = undefined
  await stop('SIGKILL')
  const restart = async () => {
    bridges[victim] = await startBridge(dataDir)
  }
  restarts.push(sleep(5000 * random()).then(restart))
}

let sent = 0
const startedAt = Date.now()

async function killAll() {
  for (const at of range(kills)
    .map(() => 0.95 * count * random())
    .sort((a, b) => a - b)) {
    await until(() => sent >= at, (2000 * count) / rate)
    await killOne()
    console.error(`killed a bridge after ${sent} messages each way`)
  }
}

async function sendAll() {
  const dataOf = (origin) => {
    const data = randomBytes(DATA_SIZE).fill(origin, 0, 1)
    data.writeUInt32BE(sent, 1)
    return data
  }
  for (; sent < count; sent++) {
    if (sent % 10 === 0) await sleep(startedAt + (1000 * sent) / rate - Date.now())
    hub.post(envelope({ data: dataOf(OLD), ttl: 30 }))
    await v2.publish(wakuMessage({ payload: dataOf(NEW) }))
  }
}

await Promise.all([sendAll(), killAll()])
await Promise.all(restarts)
const lost = () => [first.v2[OLD], first.legacy[NEW]].map((copies) => count - copies.filter(Boolean).length)
const isQuiet = async () =>
  (await Promise.all(bridges.map(statusOf))).every(({ bridge }) => bridge.outbox.messages === 0)
await until(async () => (await isQuiet()) && String(lost()) === '0,0', 60_000).catch(() => {})
await sleep(3000)

console.log(
  `seed ${seed}: ${count} messages each way, ${kills} kills, ${Math.round((Date.now() - startedAt) / 1000)} s`,
)
console.log(`lost: ${lost()[0]} towards v2, ${lost()[1]} towards legacy`)
for (const [kind, number] of Object.entries(doubled)) console.log(`doubled ${kind}: ${number}`)
process.exit(String(lost()) === '0,0' && doubled['outside the bounds'] === 0 ? 0 : 1)
