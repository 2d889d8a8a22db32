// Reads the text of a JSON-RPC request, in a time that has a bound.
import { isRecord } from '../base/files.js'
import { RpcCode, RpcError } from './params.js'

export interface Request {
  isBatch: boolean
  /** Each id is JSON, so that it goes back as it came. */
  calls: { call: unknown; id: string | null }[]
}

const MAX_BATCH = 1000
// Parsing takes its time by the value, not by the byte. There is room for ten filters with the most topics.
const MAX_VALUES = 110_000
const MAX_FIELDS = 25 * MAX_BATCH

const [QUOTE, BACKSLASH, COMMA, COLON, OPEN_LIST, CLOSE_LIST, OPEN_OBJECT, CLOSE_OBJECT] = Buffer.from('"\\,:[]{}')
const NUMERIC_ID = /"id"\s*:\s*(-?\d[\d.eE+-]*)/y

function endOfString(text: string, start: number): number {
  let at = start + 1
  for (let code = text.charCodeAt(at); at < text.length && code !== QUOTE; code = text.charCodeAt(at))
    at += code === BACKSLASH ? 2 : 1
  return at
}

/** Checks the size, and returns each call's numeric id as it is written, since a double cannot hold them all. */
function scan(text: string): (string | undefined)[] {
  const ids: (string | undefined)[] = []
  const callDepth = /^\s*\[/.test(text) ? 2 : 1
  let [depth, call, values, fields] = [0, 0, 0, 0]
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at)
    if (code === QUOTE) {
      NUMERIC_ID.lastIndex = at
      if (depth === callDepth) ids[call] = NUMERIC_ID.exec(text)?.[1] ?? ids[call]
      at = endOfString(text, at)
    } else if (code === OPEN_LIST || code === OPEN_OBJECT) {
      depth++
      values++
    } else if (code === COMMA) {
      if (depth < callDepth) call++
      values++
    } else if (code === CLOSE_LIST || code === CLOSE_OBJECT) depth--
    else if (code === COLON) fields++
    if (values > MAX_VALUES || fields > MAX_FIELDS)
      throw new RpcError(
        RpcCode.invalidRequest,
        `a request holds at most ${MAX_VALUES} values and ${MAX_FIELDS} fields`,
      )
  }
  return ids
}

function idOf(call: unknown, written: string | undefined): string | null {
  const id = isRecord(call) ? call.id : undefined
  if (typeof id === 'number' && !Number.isSafeInteger(id) && Number(written) === id) return written ?? null
  return typeof id === 'string' || typeof id === 'number' ? JSON.stringify(id) : null
}

/** Throws an RpcError that refuses all of it. */
export function readRequest(text: string): Request {
  const json = text.replace(/^\ufeff/, '')
  const ids = scan(json)
  let request: unknown
  try {
    request = JSON.parse(json)
  } catch {
    throw new RpcError(RpcCode.parse, 'parse error: the request is not JSON')
  }
  const calls: unknown[] = Array.isArray(request) ? request : [request]
  if (calls.length === 0 || calls.length > MAX_BATCH)
    throw new RpcError(RpcCode.invalidRequest, `a batch holds 1 to ${MAX_BATCH} calls`)
  return { isBatch: Array.isArray(request), calls: calls.map((call, index) => ({ call, id: idOf(call, ids[index]) })) }
}
