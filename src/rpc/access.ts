import { createHash, timingSafeEqual } from 'node:crypto'
import type { IncomingMessage } from 'node:http'
import { isIP } from 'node:net'

export interface AccessRules {
  token: string | undefined
  /** Host names beside localhost, in lower case; `*` allows any. */
  hosts: readonly string[]
  /** The origins of the pages that may call, in lower case; `*` allows any. */
  origins: readonly string[]
}

export interface Denial {
  status: 401 | 403
  message: string
}

/** A header, a URL's password, or `?token=`, which is all that a browser's WebSocket can send. */
function tokenOf({ headers, url = '' }: IncomingMessage): string {
  const [scheme, credentials = ''] = (headers.authorization ?? '').split(' ')
  if (/^bearer$/i.test(scheme)) return credentials
  if (/^basic$/i.test(scheme))
    return Buffer.from(credentials, 'base64')
      .toString()
      .replace(/^[^:]*:/, '')
  return new URLSearchParams(url.split('?')[1]).get('token') ?? ''
}

function digest(text: string): Buffer {
  return createHash('sha256').update(text).digest()
}

function allows(list: readonly string[], value: string): boolean {
  return list.includes('*') || list.includes(value)
}

/** Undefined if the request may go on. */
export function checkAccess(request: IncomingMessage, rules: AccessRules): Denial | undefined {
  const { host = '', origin } = request.headers
  const name = host
    .toLowerCase()
    .replace(/:\d+$/, '')
    .replace(/^\[(.*)\]$/, '$1')
  // DNS rebinding needs a name, so an address is safe.
  if (isIP(name) === 0 && name !== 'localhost' && !allows(rules.hosts, name)) {
    return { status: 403, message: 'invalid host specified; allow it with --rpc-host' }
  }
  if (origin !== undefined && !allows(rules.origins, origin.toLowerCase())) {
    return { status: 403, message: 'this origin is not allowed; allow it with --rpc-origin' }
  }
  // A browser's preflight carries no credentials, and reaches no method.
  if (
    rules.token !== undefined &&
    request.method !== 'OPTIONS' &&
    !timingSafeEqual(digest(tokenOf(request)), digest(rules.token))
  ) {
    return { status: 401, message: 'the token is missing or wrong; send "Authorization: Bearer <token>"' }
  }
  return undefined
}
