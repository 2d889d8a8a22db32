import type { Command } from 'commander'
import { hex0x, parseHex } from '../../base/bytes.js'
import { causeOf, UserError } from '../../base/errors.js'
import { isRecord, parseJsonObject } from '../../base/files.js'
import { printable } from '../../base/text.js'
import { explainTrace } from '../../daemon/monitor/page/trace-words.js'
import { type JsonOption, withExamples, withTimeout } from '../input/options.js'
import { type Rows, report } from '../output/text.js'

interface Options extends JsonOption {
  daemon: string
  timeout: number
}

const DEFAULT_DAEMON = 'http://127.0.0.1:8008'
const HINT = "--daemon is the address of the daemon's --metrics-server"

function traceUrl(daemon: string, hash: string): URL {
  const text = daemon.trim()
  const base = `${/^\w+:\/\//.test(text) ? '' : 'http://'}${text.replace(/\/*$/, '/')}`
  if (!URL.canParse(base) || !/^https?:/i.test(base))
    throw new UserError(`--daemon: expected a URL such as ${DEFAULT_DAEMON}, not "${printable(text)}"`)
  return new URL(`trace/${hash}`, base)
}

async function ask(url: URL, seconds: number): Promise<{ status: number; body: Record<string, unknown> | undefined }> {
  try {
    const response = await fetch(url, { signal: AbortSignal.timeout(seconds * 1000), redirect: 'error' })
    return { status: response.status, body: parseJsonObject(await response.text()) }
  } catch (error) {
    const cause = error instanceof Error && error.cause !== undefined ? error.cause : error
    throw new UserError(`cannot ask ${url.origin}: ${printable(causeOf(cause))}; ${HINT}`)
  }
}

async function trace(text: string, options: Options): Promise<void> {
  const url = traceUrl(options.daemon, hex0x(parseHex(text, 'the hash', 32)))
  const { status, body } = await ask(url, options.timeout)
  if (status === 404 && typeof body?.error === 'string' && !body.error.startsWith('not found'))
    throw new UserError(body.error)
  if (status !== 200 || typeof body?.outcome !== 'string')
    throw new UserError(`${url.origin} gives no trace (status ${status}); ${HINT}, of this release or a later one`)
  const receipts = Array.isArray(body.receipts) ? body.receipts.filter(isRecord) : []
  const { title, rows } = explainTrace(body, receipts)
  await report(
    options.json,
    body,
    printable(title),
    rows.map(([label, value]): Rows[number] => [label, printable(value)]),
  )
}

export function define(self: Command): void {
  withExamples(self, ['waku-bridge trace 0x5d3c…9a41 --daemon http://127.0.0.1:8008']).option(
    '--daemon <url>',
    "the daemon's monitoring port",
    DEFAULT_DAEMON,
  )
  withTimeout(self, 'for its answer').action(trace)
}
