import type { Multiaddr } from '@multiformats/multiaddr'

/** Where a multiaddr leads. */
export interface Endpoint {
  host: string
  /** 0 for a name that may have addresses of either kind. */
  family: 0 | 4 | 6
  port: number
  scheme: 'tcp' | 'ws' | 'wss'
}

const FORM = /^\/(?:ip|dns)([46]?)\/([^/]+)\/tcp\/(\d+)(?:(\/ws)|(\/wss|\/tls(?:\/sni\/([^/]+))?\/ws))?(?:\/p2p\/\w+)?$/

/** Undefined for a multiaddr that is neither TCP nor a WebSocket. */
export function endpointOf(address: Multiaddr): Endpoint | undefined {
  const [whole, family, host, port, plain, secure, serverName] = FORM.exec(String(address)) ?? []
  if (whole === undefined) return undefined
  return {
    host: serverName ?? host,
    family: family === '4' ? 4 : family === '6' ? 6 : 0,
    port: Number(port),
    scheme: secure ? 'wss' : plain ? 'ws' : 'tcp',
  }
}
