import type { Resolver } from 'node:dns/promises'
import { isIPv6 } from 'node:net'
import { publicKeyFromRaw } from '@libp2p/crypto/keys'
import { peerIdFromPublicKey, peerIdFromString } from '@libp2p/peer-id'
import { type Multiaddr, multiaddr } from '@multiformats/multiaddr'
import { type NodeRecord, parseNodeRecord } from '../address/record.js'
import { kindOf, quoted, splitAddresses } from '../address/spellings.js'
import { packedAddressesIn } from '../address/waku-record.js'
import { messageOf, UserError } from '../base/errors.js'
import { printable } from '../base/text.js'
import { normalizePublicKey, publicKeyOf } from '../crypto/secp256k1.js'

const DIALABLE =
  /^\/(?:(?:ip[46]|dns[46]?)\/[^/]+\/tcp\/\d+(?:\/wss?|\/tls(?:\/sni\/[^/]+)?\/ws)?\/p2p\/\w+|dnsaddr\/[^/]+(?:\/p2p\/\w+)?)$/
const MAX_DNSADDR_DEPTH = 3
const MAX_ADDRESSES = 8

export function peerIdIn(address: Multiaddr): string | undefined {
  return address.getComponents().find(({ name }) => name === 'p2p')?.value
}

/** Its peer id, or the whole of a dnsaddr that names none. */
export function peerNameOf([first]: readonly Multiaddr[]): string {
  return peerIdIn(first) ?? String(first)
}

export function hostOf(address: Multiaddr): string {
  return address.getComponents().at(0)?.value ?? ''
}

function readMultiaddr(text: string, needsId: boolean): Multiaddr {
  if (kindOf(text) === 'enode') throw new UserError('this is the enode of a legacy node; expected a multiaddr')
  let problem = 'write it as /ip4/<address>/tcp/<port>/p2p/<peer id>'
  try {
    // A node that listens on every address prints that as its own. /ipfs/ is the old name of /p2p/.
    const address = multiaddr(
      text
        .replace(/^\/ip4\/0\.0\.0\.0\//, '/ip4/127.0.0.1/')
        .replace('/ipfs/', '/p2p/')
        .replace(/\/$/, ''),
    )
    const id = peerIdIn(address)
    if (id !== undefined) peerIdFromString(id)
    if (DIALABLE.test(String(address))) return address
    if (id === undefined && DIALABLE.test(`${address}/p2p/any`)) {
      if (!needsId) return address
      problem += '; "waku-bridge probe" finds the peer id'
    }
  } catch (error) {
    if (kindOf(text) === 'multiaddr') problem = `${printable(messageOf(error))}; ${problem}`
  }
  throw new UserError(`${quoted(text)} is not a multiaddr that can be dialled: ${problem}`)
}

/** The addresses in a node record. Kinds that cannot be dialled are left out. */
export function multiaddrsIn(record: NodeRecord): Multiaddr[] {
  const [id, { enode }] = [peerIdOfKey(record.publicKey), record]
  const direct = enode?.port ? [multiaddr(`${ipPart(enode.host)}/tcp/${enode.port}/p2p/${id}`)] : []
  const others = packedAddressesIn(record).flatMap((bytes) => {
    try {
      return readMultiaddr(`${multiaddr(bytes)}/p2p/${id}`, true)
    } catch {
      return []
    }
  })
  return [...direct, ...others]
}

/** One or more multiaddrs or node records, in any spelling. With `needsId` off, a multiaddr may lack its /p2p/ part. */
export function parseMultiaddrs(text: string, { needsId = true } = {}): Multiaddr[] {
  const words = splitAddresses(text)
  return (words.length > 0 ? words : ['']).flatMap((word) => {
    if (kindOf(word) !== 'record') return readMultiaddr(word, needsId)
    const addresses = multiaddrsIn(parseNodeRecord(word))
    if (addresses.length === 0) throw new UserError('the node record has no address that can be dialled')
    return addresses
  })
}

/** A list for each peer, in the order given. */
export function groupByPeer(addresses: readonly Multiaddr[]): Multiaddr[][] {
  const groups = new Map<string, Multiaddr[]>()
  for (const address of addresses) {
    const peer = peerNameOf([address])
    groups.set(peer, [...(groups.get(peer) ?? []), address])
  }
  return [...groups.values()]
}

export function ipPart(address: string): string {
  return `/ip${isIPv6(address) ? 6 : 4}/${address}`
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

export function peerIdOfPrivateKey(key: Uint8Array): string {
  return peerIdOfKey(normalizePublicKey(publicKeyOf(key), true))
}
