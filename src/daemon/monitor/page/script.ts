// Runs in the browser. Everything from the daemon is set as text, never as markup.
import type { PeerStatus, Status } from '../../api.js'
import type { Traffic } from '../traffic.js'
import { explainTrace } from './trace-words.js'

const RATE_SECONDS = 10
const shown = new Map<string, string>()

function make(tag: string, ...content: (Node | string)[]): HTMLElement {
  const element = document.createElement(tag)
  element.append(...content)
  return element
}

/** Rebuilds an element only when its data has changed, so that a selection or a focus lasts. */
function fill<T>(id: string, data: T, render: (data: T) => (Node | string)[]): void {
  const json = JSON.stringify(data)
  if (shown.get(id) !== json) document.getElementById(id)?.replaceChildren(...render(data))
  shown.set(id, json)
}

function setText(id: string, text: string): void {
  fill(id, text, () => [text])
}

function sentence(text: string): string {
  return text.charAt(0).toUpperCase() + text.slice(1)
}

function count(value: number, noun?: string): string {
  const number = value.toLocaleString('en', { maximumFractionDigits: 1 })
  return noun === undefined ? number : `${number} ${noun}${value === 1 ? '' : 's'}`
}

function usage({ bytes, maxBytes }: { bytes: number; maxBytes: number }): string {
  return `${count(bytes / 2 ** 20)} of ${count(maxBytes / 2 ** 20)} MiB`
}

function age(seconds: number): string {
  if (seconds < 120) return `${Math.round(seconds)} s`
  if (seconds < 7200) return `${Math.floor(seconds / 60)} min`
  return seconds < 172_800 ? `${Math.floor(seconds / 3600)} h` : `${Math.floor(seconds / 86_400)} days`
}

function addressRow(address: string): HTMLElement {
  const code = make('code', address)
  const button = make('button', 'Copy')
  button.addEventListener('click', async () => {
    try {
      await navigator.clipboard.writeText(address)
      button.textContent = 'Copied'
    } catch {
      // The clipboard needs HTTPS or localhost.
      getSelection()?.selectAllChildren(code)
      button.textContent = document.execCommand('copy') ? 'Copied' : 'Selected'
    }
    setTimeout(() => button.replaceChildren('Copy'), 1500)
  })
  const row = make('div', code, button)
  row.className = 'address'
  return row
}

function peerRows<Peer extends PeerStatus>(peers: Peer[], note: (peer: Peer) => string): HTMLElement[] {
  if (peers.length === 0) return [make('li', make('small', 'No peers'))]
  return peers.map((peer) => {
    const facts = [
      note(peer),
      ...(peer.role === undefined ? [] : [peer.role.replace('-', ' ')]),
      peer.address,
      peer.static ? 'static' : peer.inbound ? 'inbound' : 'outbound',
      `…${peer.id.slice(-8)}`,
    ]
    return make('li', make('bdi', peer.client || 'unnamed'), make('small', facts.join(' · ')))
  })
}

function countRows(counts: Record<string, number>): HTMLElement[] {
  const rows = Object.entries(counts)
    .filter(([, value]) => value > 0)
    .sort((a, b) => b[1] - a[1])
  if (rows.length === 0) return [make('li', make('small', 'Nothing'))]
  return rows.map(([reason, value]) =>
    make('li', make('span', reason.replaceAll('-', ' ').replace('pow', 'PoW')), make('b', count(value))),
  )
}

function showTraffic({ legacy, bridge }: Status, traffic: Traffic): void {
  const names = bridge ? ['Legacy → v2', 'v2 → legacy'] : ['Envelopes in', 'Envelopes out']
  const totals = bridge
    ? [bridge.transfers.v1_to_v2, bridge.transfers.v2_to_v1]
    : [legacy.envelopes.accepted, legacy.envelopes.sent]
  const peak = Math.max(1, ...traffic.flat())
  const magnitude = 10 ** Math.floor(Math.log10(peak))
  const top = Math.ceil(peak / magnitude) * magnitude
  setText('peak', `${count(top)} a second`)
  for (const [index, series] of ['first', 'second'].entries()) {
    const recent = traffic.slice(-RATE_SECONDS).reduce((sum, sample) => sum + sample[index], 0)
    setText(`${series}-name`, names[index])
    setText(`${series}-total`, count(totals[index]))
    setText(`${series}-rate`, `${count(recent / RATE_SECONDS)} a second`)
    document
      .getElementById(`${series}-line`)
      ?.setAttribute('points', traffic.map((sample, x) => `${x},${100 - (100 * sample[index]) / top}`).join(' '))
  }
}

/** A section that is there only while it has rows. */
function showRows(id: string, rows: (string | false | undefined)[][]): void {
  fill(id, rows, () =>
    rows.map(([name, ...facts]) =>
      make('li', make('span', name || ''), make('small', facts.filter(Boolean).join(' · '))),
    ),
  )
  document.getElementById(id)?.parentElement?.toggleAttribute('hidden', rows.length === 0)
}

function showServices({ filter, lightpush, store, peerExchange }: NonNullable<Status['v2']>): void {
  const outcomes = (counts: Record<string, number>): string[] =>
    Object.entries(counts)
      .filter(([, value], index) => value > 0 || index === 0)
      .map(([name, value]) => `${count(value)} ${name.replace('-', ' ')}`)
  const indexing = store !== undefined && store.unindexed > 0 && `indexing, ${count(store.unindexed)} left`
  const rows = [
    filter && [
      'Filter',
      count(filter.subscribers, 'subscriber'),
      ...outcomes(filter.requests),
      ...outcomes(filter.pushes),
    ],
    peerExchange && ['Peer exchange', ...outcomes(peerExchange.requests)],
    lightpush && ['Lightpush', ...outcomes(lightpush.requests)],
    store && ['Store', indexing, `${count(store.archived)} archived`, ...outcomes(store.requests)],
  ]
  showRows(
    'services',
    rows.filter((row) => row !== undefined),
  )
}

function showShards({ shards }: NonNullable<Status['v2']>): void {
  showRows(
    'shards',
    shards.map(({ pubsubTopic, protection, relays, received, published, waiting }) => [
      pubsubTopic,
      protection && (protection === 'signs' ? 'protected, with its key' : 'protected'),
      count(relays, 'relay'),
      `${count(received)} received`,
      `${count(published)} published`,
      waiting > 0 && `${count(waiting)} waiting`,
    ]),
  )
}

function showCatchUp({ catchUp = {} }: NonNullable<Status['bridge']>): void {
  showRows(
    'catch-up',
    Object.entries(catchUp).map(([direction, { state, behind, recovered, lastError }]) => [
      direction === 'v1_to_v2' ? 'From legacy' : 'From v2',
      state.replaceAll('-', ' '),
      behind > 0 && `${age(behind)} behind`,
      `${count(recovered)} recovered`,
      lastError,
    ]),
  )
}

function showState(state: string, problems: string[]): void {
  document.title = `${state} · waku-bridge`
  setText('state', state)
  document.getElementById('state')?.classList.toggle('ready', problems.length === 0)
  fill('problems', problems, (list) => list.map((problem) => make('li', sentence(problem))))
}

function show(status: Status & { traffic: Traffic }): void {
  const { legacy, v2, bridge, mailserver } = status
  showState(status.ready ? 'Ready' : 'Not ready', status.problems)
  setText(
    'about',
    `version ${status.version} · up ${age(status.uptime)}${mailserver ? ` · ${count(mailserver.archived, 'envelope')} archived` : ''}`,
  )
  fill('advice', status.advice, (list) => list.map((text) => make('li', sentence(text))))
  fill('failing', status.failingPeers, (peers) =>
    peers.map(({ network, address, lastError }) =>
      make('li', `A static ${network} peer fails: `, make('bdi', lastError), make('br'), make('code', address)),
    ),
  )
  showTraffic(status, status.traffic)
  setText('pool', count(legacy.pool.envelopes))
  setText('pool-detail', usage(legacy.pool))
  setText('legacy-about', count(legacy.peers.length, 'peer'))
  fill('legacy-addresses', legacy.enode, (enode) => [addressRow(enode)])
  fill('legacy-peers', legacy.peers, (peers) => peerRows(peers, ({ dialects }) => dialects.join(' ')))
  fill('refusals', legacy.refusals, countRows)
  document.body.classList.toggle('legacy-only', v2 === undefined)
  if (v2 === undefined || bridge === undefined) return
  setText('outbox', count(bridge.outbox.messages))
  setText(
    'outbox-detail',
    usage(bridge.outbox) + (bridge.outbox.oldest >= 1 ? `, oldest ${age(bridge.outbox.oldest)}` : ''),
  )
  setText('v2-about', `${count(v2.peers.length, 'peer')} · ${v2.pubsubTopic}`)
  fill('v2-addresses', [...v2.multiaddrs, v2.enr], (addresses) => addresses.map(addressRow))
  fill('v2-peers', v2.peers, (peers) =>
    peerRows(peers, ({ subscribed }) => (subscribed ? 'subscribed' : 'not subscribed')),
  )
  showShards(v2)
  showServices(v2)
  showCatchUp(bridge)
  fill('drops', bridge.drops, countRows)
}

async function refresh(): Promise<void> {
  try {
    show(await (await fetch('status.json', { signal: AbortSignal.timeout(5000) })).json())
    document.body.classList.remove('stale')
  } catch {
    showState('No answer', ['the daemon does not answer; the figures below are the last that it gave'])
    document.body.classList.add('stale')
  }
  setTimeout(refresh, 1000)
}

async function traceRows(typed: string): Promise<HTMLElement[]> {
  try {
    const hash = encodeURIComponent(typed.replace(/[\s"']/g, ''))
    const trace = await (await fetch(`trace/${hash}`, { signal: AbortSignal.timeout(5000) })).json()
    if (trace.error !== undefined) return [make('p', sentence(trace.error))]
    const { title, rows } = explainTrace(trace, trace.receipts)
    return [
      make('p', make('b', title)),
      make('dl', ...rows.flatMap(([label, value]) => [make('dt', label), make('dd', value)])),
    ]
  } catch {
    return [make('p', 'The daemon does not answer')]
  }
}

document.querySelector('form')?.addEventListener('submit', async (event) => {
  event.preventDefault()
  document.getElementById('trace')?.replaceChildren(...(await traceRows(document.querySelector('input')?.value ?? '')))
})

void refresh()
