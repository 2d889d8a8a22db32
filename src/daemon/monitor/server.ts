import { createHash } from 'node:crypto'
import { readFileSync } from 'node:fs'
import { createServer } from 'node:http'
import { hostAndPort, listen, reachableAddresses } from '../../base/net.js'
import { problemsOf } from '../health.js'
import type { Parts } from '../parts.js'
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

/** One file, and a policy under which nothing else can run or load. */
function buildPage(): { html: string; policy: string } {
  const [html, style, script] = ['index.html', 'style.css', 'script.js'].map((name) =>
    readFileSync(new URL(`./page/${name}`, import.meta.url), 'utf8').replaceAll('\r', ''),
  )
  const hash = (text: string): string => `'sha256-${createHash('sha256').update(text).digest('base64')}'`
  return {
    html: html
      .replace('<!-- style -->', () => `<style>${style}</style>`)
      .replace('<!-- script -->', () => `<script type="module">${script}</script>`),
    policy: `default-src 'none'; style-src ${hash(style)}; script-src ${hash(script)}; connect-src 'self'; img-src data:; frame-ancestors 'none'`,
  }
}

/** Serves the read-only monitoring routes. Returns its URL. */
export async function startMonitor(parts: Parts): Promise<string> {
  const { settings } = parts
  const registry = createRegistry(parts)
  const traffic = recordTraffic(parts)
  const page = buildPage()

  async function route(path: string): Promise<Reply> {
    const reasons = problemsOf(parts)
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
        return json(reasons.length === 0 ? 200 : 503, { ready: reasons.length === 0, reasons })
      default:
        return json(404, { error: 'not found; there are /, /status.json, /metrics, /health and /ready' })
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
