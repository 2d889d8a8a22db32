import type { Resolver } from 'node:dns/promises'
import { publicKeyFromRaw } from '@libp2p/crypto/keys'
import { peerIdFromPublicKey, peerIdFromString } from '@libp2p/peer-id'
import { type Multiaddr, multiaddr } from '@multiformats/multiaddr'
import { messageOf, UserError } from '../base/errors.js'
import { printable } from '../base/text.js'

const DIALABLE =
  /^\/(?:(?:ip[46]|dns[46]?)\/[^/]+\/tcp\/\d+(?:\/wss?|\/tls(?:\/sni\/[^/]+)?\/ws)?\/p2p\/\w+|dnsaddr\/[^/]+(?:\/p2p\/\w+)?)$/
const MAX_DNSADDR_DEPTH = 3
const MAX_ADDRESSES = 8

export function peerIdIn(address: Multiaddr): string | undefined {
  return address.getComponents().find(({ name }) => name === 'p2p')?.value
}

export function hostOf(address: Multiaddr): string {
  return address.getComponents().at(0)?.value ?? ''
}

export function parseMultiaddr(text: string): Multiaddr {
  let problem = 'write it as /ip4/<address>/tcp/<port>/p2p/<peer id>'
  try {
    const address = multiaddr(text.trim())
    const id = peerIdIn(address)
    if (id !== undefined) peerIdFromString(id)
    if (DIALABLE.test(address.toString())) return address
  } catch (error) {
    if (text.trim().startsWith('/')) problem = `${printable(messageOf(error))}; ${problem}`
  }
  // Only its start is shown, since a private key may have been pasted in its place.
  const shown = text.includes('/') ? text : `${text.slice(0, 12)}…`
  throw new UserError(`"${printable(shown)}" is not a multiaddr that can be dialled: ${problem}`)
}

/** Looks up dnsaddr records, and host names too if `hosts` is set. TLS needs its host name, which is left as it is. */
export async function resolveMultiaddr(
  address: Multiaddr,
  resolver: Resolver,
  hosts: boolean,
  depth = 0,
): Promise<Multiaddr[]> {
  const [, kind, name, ...rest] = address.toString().split('/')
  if (kind === 'dnsaddr' && depth < MAX_DNSADDR_DEPTH) {
    const id = peerIdIn(address)
    const listed = (await resolver.resolveTxt(`_dnsaddr.${name}`))
      .map((pieces) => pieces.join('').replace(/^dnsaddr=/, ''))
      .filter((text) => DIALABLE.test(text) && (id === undefined || text.endsWith(id)))
      .slice(0, MAX_ADDRESSES)
    if (listed.length === 0) throw new UserError(`_dnsaddr.${name} lists no address that can be dialled`)
    return (
      await Promise.all(listed.map((text) => resolveMultiaddr(multiaddr(text), resolver, hosts, depth + 1)))
    ).flat()
  }
  if (!hosts || !/^dns[46]?$/.test(kind) || rest.includes('wss') || rest.includes('tls')) return [address]
  const found = await (kind === 'dns6' ? resolver.resolve6(name) : resolver.resolve4(name))
  return found.slice(0, MAX_ADDRESSES).map((ip) => multiaddr(`/ip${kind === 'dns6' ? 6 : 4}/${ip}/${rest.join('/')}`))
}

/** The peer id of a compressed secp256k1 public key. */
export function peerIdOfKey(publicKey: Uint8Array): string {
  return peerIdFromPublicKey(publicKeyFromRaw(publicKey)).toString()
}

/** The `multiaddrs` entry of a node record (31/WAKU2-ENR): each has a 2-byte length. Unknown kinds are left out. */
export function unpackMultiaddrs(packed: Buffer, peerId: string): Multiaddr[] {
  const addresses: Multiaddr[] = []
  for (let at = 0; at + 2 <= packed.length; at += 2 + packed.readUInt16BE(at)) {
    try {
      addresses.push(
        parseMultiaddr(`${multiaddr(packed.subarray(at + 2, at + 2 + packed.readUInt16BE(at)))}/p2p/${peerId}`),
      )
    } catch {}
  }
  return addresses
}
