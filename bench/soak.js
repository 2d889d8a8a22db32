// npm run soak -- [MESSAGES] [KILLS] [OUTAGES] [RATE] [SEED]: three bridge processes that name each other, between
// two hubs. At random, a bridge is killed or a hub goes away.
import { randomBytes } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import { formatEnode } from '../dist/address/enode.js'
import { systemClock } from '../dist/base/clock.js'
import { silentLogger } from '../dist/base/log.js'
import { generatePrivateKey } from '../dist/crypto/secp256k1.js'
import { LegacyNode } from '../dist/waku0/node.js'
import { decodeWakuMessage } from '../dist/waku2/message.js'
import { envelope, range, seededRandom, wakuMessage } from '../test/support/data.js'
import { until } from '../test/support/inbox.js'
import { freePort, spawnDaemon } from '../test/support/process.js'
import { tcpProxy } from '../test/support/proxy.js'
import { startV2Peer } from '../test/support/v2-peer.js'
import { DATA_SIZE } from './support/load.js'

const [count = 100_000, kills = 20, outages = 6, rate = 200, seed = Date.now() % 1e6] = process.argv
  .slice(2)
  .map(Number)
const [OLD, NEW] = [0, 1]
const V2_MEMORY = 120_000
// v2 offers a message only once, so a bridge that has been up for this long must stay up.
const SETTLED = 5000
// Longer than the ttl of a seal.
const LONGEST_OUTAGE = 45_000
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

const untilExit = { after() {} }
/** By the origin of what comes from each hub. */
const links = [
  await tcpProxy(untilExit, formatEnode({ id: hub.server.id, host: '127.0.0.1', port })),
  await tcpProxy(untilExit, v2.address),
]
const statusOf = async ({ metrics }) => (await fetch(`${metrics}/status.json`)).json()

/** A first run gives each bridge its keys, so that all can share one list of peers. */
async function newPlace() {
  const ports = [`--devp2p-tcp-port=${await freePort()}`, `--libp2p-tcp-port=${await freePort()}`]
  const { stop, dataDir, enode, multiaddrs } = await spawnDaemon(ports)
  await stop()
  return { ports, dataDir, names: [`--staticnode-v1=${enode}`, `--staticnode-v2=${multiaddrs[0]}`] }
}

const places = [await newPlace(), await newPlace(), await newPlace()]
const flags = [
  `--staticnode-v1=${links[OLD].address}`,
  `--staticnode-v2=${links[NEW].address}`,
  ...places.flatMap(({ names }) => names),
  '--seal-pow=0.002',
  '--metrics-server',
]

async function startBridge({ ports, dataDir }) {
  return { ...(await spawnDaemon([...flags, ...ports], { dataDir })), since: Date.now() }
}

/** A hub's own messages stop while it is away: nobody could have received them. */
const isAway = [false, false]
const bridges = await Promise.all(places.map(startBridge))

async function allConnected() {
  const isWhole = async (bridge) => bridge && (await statusOf(bridge).catch(() => ({}))).failingPeers?.length === 0
  await until(async () => (await Promise.all(bridges.map(isWhole))).every(Boolean), 120_000)
  await sleep(SETTLED)
}

/** A bridge counts as cover once it has had the v2 hub for a while. */
async function updateCover(bridge) {
  const { failingPeers } = await statusOf(bridge).catch(() => ({}))
  const hasV2Hub = failingPeers?.every(({ address }) => address !== links[NEW].address)
  if (!hasV2Hub && !isAway[NEW]) bridge.since = Date.now()
  return Date.now() - bridge.since > 2 * SETTLED
}

async function killOne() {
  const victim = Math.floor(random() * bridges.length)
  const others = () => bridges.filter((other, index) => other && index !== victim)
  await until(async () => bridges[victim] && (await Promise.all(others().map(updateCover))).includes(true), 120_000)
  const { stop } = bridges[victim]
  bridges[victim] = undefined
  await stop('SIGKILL')
  const restart = async () => {
    bridges[victim] = await startBridge(places[victim])
  }
  restarts.push(sleep(5000 * random()).then(restart))
}

async function takeHubAway(origin) {
  isAway[origin] = true
  await sleep(SETTLED)
  links[origin].cut()
  await sleep(LONGEST_OUTAGE * random())
  links[origin].restore()
  await allConnected()
  isAway[origin] = false
}

const [restarts, sent] = [[], [0, 0]]

async function atRandom(times, what, act) {
  const moments = range(times).map(() => 0.9 * count * random())
  for (const [index, at] of moments.sort((a, b) => a - b).entries()) {
    await until(() => Math.max(...sent) >= at, (2000 * count) / rate + 600_000)
    console.error(`${what} after ${sent.join(' and ')} messages`)
    await act(index)
  }
}

async function sendAll(origin) {
  for (let due = Date.now(); sent[origin] < count; sent[origin]++, due += 1000 / rate) {
    if (isAway[origin]) due = await until(() => !isAway[origin] && Date.now(), 600_000)
    if (sent[origin] % 10 === 0) await sleep(Math.max(0, due - Date.now()))
    const data = randomBytes(DATA_SIZE).fill(origin, 0, 1)
    data.writeUInt32BE(sent[origin], 1)
    if (origin === OLD) hub.post(envelope({ data, ttl: 30 }))
    else await v2.publish(wakuMessage({ payload: data }))
  }
}

await allConnected()
const startedAt = Date.now()
await Promise.all([
  sendAll(OLD),
  sendAll(NEW),
  atRandom(kills, 'killing a bridge', killOne),
  atRandom(outages, 'taking a hub away', (index) => takeHubAway(index % 2)),
])
await Promise.all(restarts)
const lost = () => [first.v2[OLD], first.legacy[NEW]].map((copies) => count - copies.filter(Boolean).length)
const isQuiet = async () =>
  (await Promise.all(bridges.map(statusOf))).every(({ bridge }) => bridge.outbox.messages === 0)
await until(async () => (await isQuiet()) && String(lost()) === '0,0', 60_000).catch(() => {})
await sleep(3000)

console.log(
  `seed ${seed}: ${count} messages each way, ${kills} kills, ${outages} outages, ${Math.round((Date.now() - startedAt) / 1000)} s`,
)
console.log(`lost: ${lost()[0]} towards v2, ${lost()[1]} towards legacy`)
for (const [kind, number] of Object.entries(doubled)) console.log(`doubled ${kind}: ${number}`)
process.exit(String(lost()) === '0,0' && doubled['outside the bounds'] === 0 ? 0 : 1)
