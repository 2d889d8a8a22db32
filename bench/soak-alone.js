// npm run soak:alone -- [KILLS] [RATE] [SEED] [AGE]: one bridge process between a mailserver and a store node, which never
// stop sending. The bridge is killed for a minute at a time. With AGE, the store keeps no message that comes more than
// so many seconds late; nwaku's is 20.
import { setTimeout as sleep } from 'node:timers/promises'
import { envelope, range, seededRandom } from '../test/support/data.js'
import { until } from '../test/support/inbox.js'
import { daemon } from '../test/support/nodes.js'
import { spawnDaemon } from '../test/support/process.js'
import { storeNode } from '../test/support/store-node.js'
import { DATA_SIZE } from './support/load.js'

const [kills = 8, rate = 50, seed = Date.now() % 1e6, maxAge = Infinity] = process.argv.slice(2).map(Number)
const DOWN = 60_000
// Short enough that some kills come in the middle of catching up.
const LONGEST_UP = 30_000
const random = seededRandom(seed)
const untilExit = { after() {} }

const mail = await daemon(untilExit, { relay: false, mailserver: true, wakuV1Pow: 0.002 })
const store = await storeNode(untilExit, { maxAge })
/** How often each text has come to each hub as something new. */
const copies = { legacy: new Map(), v2: new Map() }
const count = (side, data, text = String(Buffer.from(data)).trim()) =>
  copies[side].set(text, (copies[side].get(text) ?? 0) + 1)
mail.legacy.onEnvelope(({ data }) => count('legacy', data))
store.node.on('message', ({ payload }) => count('v2', payload))

const flags = [
  `--storenode-v1=${mail.enode}`,
  `--storenode=${store.address}`,
  '--waku-v1-pow=0.002',
  '--seal-pow=0.002',
  '--metrics-server',
]
let bridge = await spawnDaemon(flags)
let sent = 0
const sending = setInterval(() => {
  for (const number of range(Math.ceil(rate / 10)).map(() => sent++)) {
    void mail.legacy.post(envelope({ data: `old ${number}`.padEnd(DATA_SIZE), ttl: 10 }))
    void store.post([`new ${number}`.padEnd(DATA_SIZE)])
  }
}, 100)

const startedAt = Date.now()
for (const _ of range(kills)) {
  await sleep(LONGEST_UP * random())
  console.error(`killing the bridge after ${sent} messages`)
  await bridge.stop('SIGKILL')
  await sleep(DOWN)
  bridge = await spawnDaemon(flags, { dataDir: bridge.dataDir })
}
clearInterval(sending)
await until(async () => {
  const { outbox, catchUp } = (await (await fetch(`${bridge.metrics}/status.json`)).json()).bridge
  return outbox.messages === 0 && Object.values(catchUp).every(({ state }) => state === 'up-to-date')
}, 600_000).catch(() => console.error('the bridge has not caught up'))
await sleep(3000)

/** A hub's own messages count too, since one that came back would be a repeat. */
const faults = [
  ['v2', 'old', 'new', 0],
  ['legacy', 'new', 'old', 1],
].map(([side, crossing, own, ownCopies]) => {
  const surplus = (word, expected) =>
    range(sent).map((number) => (copies[side].get(`${word} ${number}`) ?? 0) - expected)
  const all = [...surplus(crossing, 1), ...surplus(own, ownCopies)]
  return { side, lost: all.filter((each) => each < 0).length, doubled: all.filter((each) => each > 0).length }
})
console.log(`seed ${seed}: ${sent} messages each way, ${kills} kills, ${Math.round((Date.now() - startedAt) / 1000)} s`)
for (const { side, lost, doubled } of faults) console.log(`on ${side}: ${lost} lost, ${doubled} doubled`)
process.exit(faults.every(({ lost, doubled }) => lost + doubled === 0) ? 0 : 1)
