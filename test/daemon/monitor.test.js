import assert from 'node:assert/strict'
import { readFileSync } from 'node:fs'
import { join as joinPath } from 'node:path'
import { PassThrough } from 'node:stream'
import { test } from 'node:test'
import { createLogger, limitRepeats } from '../../dist/daemon/logger.js'
import { launchBrowser, NEEDS_BROWSER } from '../support/browser.js'
import { FakeClock } from '../support/clock.js'
import { envelope, hex, range, wakuMessage } from '../support/data.js'
import { until } from '../support/inbox.js'
import { join } from '../support/legacy-peer.js'
import { daemon, recordingLog } from '../support/nodes.js'
import { ROOT } from '../support/process.js'
import { v2Peer } from '../support/v2-peer.js'

const HOSTILE = '<img src=x onerror="document.title=1">"}\n\x1b[2J'

async function get(url, options) {
  const response = await fetch(url, options)
  return [response.status, await response.json()]
}

async function addTraffic(t, bridge) {
  const [legacy, v2] = [await join(bridge.enode, { client: HOSTILE }), await v2Peer(t, bridge.multiaddrs[0])]
  legacy.post(['private words', 'more private words'].map((data) => envelope({ data })))
  for (const fields of [{}, { contentTopic: '/hostile' }]) await v2.publish(wakuMessage(fields))
  await until(() => String(Object.values(bridge.status().bridge.transfers)) === '2,1')
}

test('/health, /ready and /metrics follow the bridge, and no label comes from a peer', async (t) => {
  const bridge = await daemon(t, { metricsServer: true, mailserver: true })
  const [status, { reasons }] = await get(`${bridge.metrics}/ready`)
  assert.deepEqual([status, reasons.map((reason) => reason.split(';')[0])], [503, ['no legacy peers', 'no v2 peers']])
  assert.deepEqual(await get(`${bridge.metrics}/health`), [200, { alive: true, reasons }])
  const scrape = async ({ metrics } = bridge) => (await (await fetch(`${metrics}/metrics`)).text()).split('\n')
  const series = (lines) => lines.map((line) => line.replace(/ \S+$/, ''))
  const before = await scrape()
  await addTraffic(t, bridge)
  assert.deepEqual(await get(`${bridge.metrics}/ready`), [200, { ready: true, reasons: [] }])
  const lines = await scrape()
  assert.deepEqual(series(lines), series(before))
  for (const line of [
    'transfers{type="v1_to_v2"} 2',
    'transfers{type="v2_to_v1"} 1',
    'dropped{type="other_content_topic"} 1',
    'peers{network="v2"} 1',
    'pool_envelopes 3',
    'outbox_messages 0',
    'sealing_seconds_count 1',
    'crossing_seconds_count{type="v1_to_v2"} 2',
  ]) {
    assert.ok(lines.includes(`waku_bridge_${line}`), line)
  }
  assert.equal((await get(`${bridge.metrics}/ready`, { method: 'POST' }))[0], 405)

  const services = { filter: true, lightpush: true, store: true, peerExchange: true, storenodeV1: [bridge.enode] }
  const fullest = await daemon(t, { ...services, metricsServer: true, mailserver: true })
  const names = (await scrape(fullest))
    .filter((line) => line.startsWith('# TYPE waku_bridge'))
    .map((line) => line.split(' ')[2])
  const named = (file) =>
    readFileSync(joinPath(ROOT, file), 'utf8')
      .match(/waku_bridge_\w+/g)
      .map((name) => name.replace(/_(bucket|sum|count)$/, ''))
  assert.deepEqual(new Set(named('docs/monitoring.md')), new Set(names))
  assert.deepEqual(
    named('deploy/alerts.yml').filter((name) => !names.includes(name)),
    [],
  )
})

test(
  "the status page is live and self-contained, fits a phone, and keeps peers' names as text",
  NEEDS_BROWSER,
  async (t) => {
    const bridge = await daemon(t, { metricsServer: true })
    const browser = await launchBrowser(t)
    const page = await browser.newPage({
      viewport: { width: 360, height: 740 },
      permissions: ['clipboard-read', 'clipboard-write'],
    })
    const [requested, errors] = [new Set(), []]
    page.on('request', (request) => requested.add(request.url())).on('console', (line) => errors.push(line.text()))
    await page.goto(bridge.metrics)
    await page.getByText('No v2 peers').waitFor()
    await addTraffic(t, bridge)
    await page.locator('#state.ready').waitFor()
    await page.locator('#drops').getByText('other content topic').waitFor()
    await page.locator('#first-total').getByText('2').waitFor()
    await until(async () => /,(0|50)\b/.test(await page.locator('#first-line').getAttribute('points')))
    assert.equal(await page.locator('#legacy-peers bdi').textContent(), HOSTILE)
    assert.doesNotMatch(await page.content(), /private words|<img/)
    assert.ok(await page.evaluate('document.documentElement.scrollWidth <= 360'))
    await page.getByRole('button').first().click()
    assert.equal(await until(() => page.evaluate('navigator.clipboard.readText()')), bridge.enode)
    assert.deepEqual([[...requested], errors], [[`${bridge.metrics}/`, `${bridge.metrics}/status.json`], []])
    const traced = envelope()
    await bridge.legacy.post(traced)
    await until(() => bridge.trace(traced.hash).outcome === 'crossed')
    for (const [typed, answer] of [
      [` ${hex(traced.hash).toUpperCase()} `, 'Crossed: a relay has it'],
      ['<b>', 'A hash has 64 hex digits'],
    ]) {
      await page.getByLabel('Trace a message').fill(typed)
      await page.keyboard.press('Enter')
      await page.locator('#trace').getByText(answer).waitFor()
      assert.ok(await page.evaluate('document.documentElement.scrollWidth <= 360'))
    }
    await bridge.stop()
    await page.getByText('No answer').waitFor()
  },
)

test('a node with no legacy peer warns that it has none, and is quiet once it has one', async (t) => {
  const clock = new FakeClock()
  const node = await daemon(t, { relay: false, clock })
  const said = () => node.log.items.filter(({ level }) => level !== 'debug').map(({ msg }) => msg.split(';')[0])
  clock.advance(60_000)
  assert.deepEqual(said(), ['no legacy peers'])
  const peer = await join(node.enode)
  for (const _ of range(70)) {
    peer.post([envelope({ sent: clock.seconds })])
    clock.advance(10_000)
    await peer.sync()
  }
  assert.deepEqual(said(), ['no legacy peers', 'all is well again'])
})

test('repeats are limited and counted', () => {
  const [clock, inner] = [new FakeClock(), recordingLog()]
  const log = limitRepeats(inner, clock)
  for (const _ of range(1000)) log.warn('again')
  clock.advance(60_000)
  log.warn('again')
  assert.deepEqual([inner.lines.items.length, inner.lines.items.at(-1).suppressed], [11, 990])
})

test("a peer's text stays one printable line in both log formats", () => {
  for (const logFormat of ['text', 'json']) {
    const out = new PassThrough()
    createLogger({ logLevel: 'info', logFormat }, out).info('hello', { client: `${HOSTILE}\u202e\x9b` })
    assert.match(String(out.read()), /^[ -~]*hello[ -~]*\n$/)
  }
})
