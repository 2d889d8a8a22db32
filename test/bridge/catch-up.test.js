// Catching up and asking before repeating, over sockets.
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { toWakuMessage } from '../../dist/bridge/mapping.js'
import { envelope, unixNow } from '../support/data.js'
import { allIdle, numbered, transfers } from '../support/hubs.js'
import { Inbox, until } from '../support/inbox.js'
import { daemon } from '../support/nodes.js'
import { spawnDaemon } from '../support/process.js'
import { tcpProxy } from '../support/proxy.js'
import { storeNode } from '../support/store-node.js'

const POW = { wakuV1Pow: 0.002, sealPow: 0.002 }
const caughtUp = (bridge) =>
  until(() => Object.values(bridge.status().bridge.catchUp).every(({ state }) => state === 'up-to-date'))

async function mailserver(t, options) {
  const node = await daemon(t, { relay: false, mailserver: true, ...POW, ...options })
  const texts = new Inbox()
  node.legacy.onEnvelope(({ data }) => texts.push(String(data)))
  const post = (all, fields) => Promise.all(all.map((data) => node.legacy.post(envelope({ data, ...fields }))))
  /** Resolves once no relay would offer them any more. */
  async function postAndExpire(all) {
    await post(all, { ttl: 1, sent: unixNow() + 2 })
    await until(() => node.status().legacy.pool.envelopes === 0)
  }
  return { ...node, texts, post, postAndExpire }
}

test('what is published while the only bridge is down crosses once, also after a kill in the middle', async (t) => {
  const [mail, store] = [await mailserver(t, { mailserverPassword: 'secret' }), await storeNode(t)]
  await store.post(['before the first start'], { timestamp: BigInt(unixNow() - 5) * 1_000_000_000n })
  const servers = { storenodeV1: [mail.enode.replace('@', ':secret@')], storenode: [store.address] }
  const flags = [
    `--storenode-v1=${servers.storenodeV1}`,
    `--storenode=${store.address}`,
    '--waku-v1-pow=0.002',
    '--seal-pow=0.002',
  ]
  const { dataDir, stop } = await daemon(t, { ...servers, ...POW })
  await stop()
  const [old, fresh] = [numbered('old', 600), numbered('new', 600)]
  await mail.postAndExpire(old)
  await store.post(fresh)
  const killed = await spawnDaemon(flags, { dataDir })
  await store.messages.count(100)
  await killed.stop('SIGKILL')
  assert.ok(store.messages.items.length < 600)
  assert.ok(!JSON.stringify(killed.log.items).includes('secret'))
  const bridge = await daemon(t, { ...servers, ...POW, dataDir, metricsServer: true })
  await caughtUp(bridge)
  await allIdle(bridge)
  assert.deepEqual([store.texts().sort(), mail.texts.items.toSorted()], [old.toSorted(), [...old, ...fresh].sort()])
  assert.match(
    await (await fetch(`${bridge.metrics}/metrics`)).text(),
    /catch_up_messages_total\{type="v1_to_v2"\} [1-9]/,
  )
})

test('a first start fetches as much of the past as it is told, from the next server when one fails', async (t) => {
  const [mail, store, noMail, noStore] = [
    await mailserver(t),
    await storeNode(t),
    await mailserver(t, { mailserverPassword: 'other' }),
    await daemon(t),
  ]
  for (const hours of [1, 3])
    await store.post([`${hours} h ago`], { timestamp: BigInt(unixNow() - 3600 * hours) * 1_000_000_000n })
  await mail.postAndExpire(['expired'])
  const servers = { storenodeV1: [noMail.enode, mail.enode], storenode: [noStore.multiaddrs[0], store.address] }
  const bridge = await daemon(t, { ...servers, ...POW, firstCatchUp: '2h' })
  await caughtUp(bridge)
  await Promise.all([allIdle(bridge), mail.texts.count(2), store.messages.count(1)])
  assert.deepEqual([mail.texts.items, store.texts()], [['expired', '1 h ago'], ['expired']])
  assert.ok(bridge.log.items.some(({ msg }) => msg === 'a history server has failed'))
})

test('a bridge that was cut off asks before it sends, and what it sends has a receipt from the store', async (t) => {
  const store = await storeNode(t)
  const link = await tcpProxy(t, store.address)
  link.cut()
  const bridge = await daemon(t, { ...POW, storenode: [link.address] })
  const [delivered, ours] = [envelope({ data: 'by a sibling' }), envelope({ data: 'ours' })]
  await Promise.all([delivered, ours].map(bridge.legacy.post))
  // In other bytes than ours, as if the network had forgotten it.
  await store.post(['by a sibling'], { ...toWakuMessage(delivered, false) })
  link.restore()
  await Promise.all([allIdle(bridge), store.messages.count(1)])
  assert.deepEqual(
    [store.texts(), transfers(bridge), bridge.trace(delivered.hash).reason],
    [['ours'], [1, 0], 'crossed-elsewhere'],
  )
  const live = envelope({ data: 'live' })
  await bridge.legacy.post(live)
  await until(() => bridge.trace(live.hash).receipts.some(({ receipt }) => receipt === 'store'))
})

test("what only a sibling's own store has is still sent", async (t) => {
  const [sibling, relay] = [await daemon(t, { ...POW, store: true, bridgeDirection: 'v2-to-v1' }), await storeNode(t)]
  const link = await tcpProxy(t, relay.address)
  link.cut()
  const bridge = await daemon(t, { ...POW, storenode: [sibling.multiaddrs[0]], staticnodeV2: [link.address] })
  const sent = envelope({ data: 'not relayed yet' })
  await Promise.all([sibling, bridge].map(({ legacy }) => legacy.post(sent)))
  link.restore()
  await allIdle(bridge)
  await relay.messages.count(1)
  assert.deepEqual(relay.texts(), ['not relayed yet'])
})
