import { createHash } from 'node:crypto'
import { readFileSync } from 'node:fs'
import { createServer } from 'node:http'
import { hostAndPort, listen, reachableAddresses } from '../../base/net.js'
import type { Parts, RpcParts } from '../parts.js'
import { failingPeersOf, reasonsOf } from '../problems.js'
import { shifted } from '../settings/resolve.js'
import { statusOf } from '../status.js'
import { createRegistry } from './metrics.js'
import { recordTraffic } from './traffic.js'

interface Reply {
  status: number
  type: string
  body: string
}

function json(status: number, value: unknown): Reply {
  return { status, type: 'application/json', body: `${JSON.stringify(value)}\n` }
}

const TRACE = '/trace/'

function traceReply({ v2 }: Parts, text: string): Reply {
  const digits = /^(?:0x)?([\da-f]{64})$/i.exec(text)?.[1]
  if (digits === undefined) return json(400, { error: 'a hash has 64 hex digits, with or without 0x' })
  if (v2 === undefined) return json(404, { error: 'this daemon runs with --relay=false, so nothing crosses here' })
  const trace = v2.bridge.trace(Buffer.from(digits, 'hex'))
  return trace === undefined
    ? json(404, { error: 'no such message: it has not come here since the daemon started, or is no longer remembered' })
    : json(200, trace)
}

/** One file, and a policy under which nothing else can run or load. */
function buildPage(): { html: string; policy: string } {
  const [html, style, words, main] = ['index.html', 'style.css', 'trace-words.js', 'script.js'].map((name) =>
    readFileSync(new URL(`./page/${name}`, import.meta.url), 'utf8').replaceAll('\r', ''),
  )
  const script = words + main.replace(/^import .*$/m, '')
  const hash = (text: string): string => `'sha256-${createHash('sha256').update(text).digest('base64')}'`
  return {
    html: html
      .replace('<!-- style -->', () => `<style>${style}</style>`)
      .replace('<!-- script -->', () => `<script type="module">${script}</script>`),
    policy: `default-src 'none'; style-src ${hash(style)}; script-src ${hash(script)}; connect-src 'self'; img-src data:; frame-ancestors 'none'`,
  }
}

/** Serves the read-only monitoring routes. Returns its URL. */
export async function startMonitor(parts: Parts, rpc: RpcParts | undefined): Promise<string> {
  const { settings } = parts
  const registry = createRegistry(parts, rpc)
  const traffic = recordTraffic(parts)
  const page = buildPage()

  async function route(path: string): Promise<Reply> {
    if (path.startsWith(TRACE)) return traceReply(parts, path.slice(TRACE.length))
    const [reasons, failingPeers] = [reasonsOf(parts), failingPeersOf(parts)]
    switch (path) {
      case '/':
        return { status: 200, type: 'text/html; charset=utf-8', body: page.html }
      case '/status.json':
        return json(200, { ...statusOf(parts), traffic })
      case '/metrics':
        return { status: 200, type: registry.contentType, body: await registry.metrics() }
      case '/health':
        return json(200, { alive: true, reasons })
      case '/ready':
        return json(reasons.length === 0 ? 200 : 503, {
          ready: reasons.length === 0,
          reasons,
          ...(failingPeers.length > 0 && { failingPeers }),
        })
      default:
        return json(404, { error: 'not found; there are /, /status.json, /metrics, /health, /ready and /trace/<hash>' })
    }
  }

  const server = createServer({ requestTimeout: 10_000 }, async ({ method, url = '' }, response) => {
    const { status, type, body } =
      method === 'GET' || method === 'HEAD'
        ? await route(url.split('?')[0])
        : json(405, { error: 'this port is read-only' })
    const headers = {
      'content-type': type,
      'cache-control': 'no-store',
      'content-security-policy': page.policy,
      'x-content-type-options': 'nosniff',
    }
    response.writeHead(status, headers).end(body)
  })
  server.maxConnections = 256
  const port = await listen(
    server,
    settings.metricsServerAddress,
    shifted(settings.metricsServerPort, settings),
    '--metrics-server-port',
  )
  parts.onStop(() => server.close().closeAllConnections())
  return `http://${hostAndPort(reachableAddresses(settings.metricsServerAddress)[0], port)}`
}
