import { multiaddr } from '@multiformats/multiaddr'
import { encodeIp } from '../address/ip.js'
import { MAX_RECORD_SIZE, type NodeRecord, type RecordEntry, readNodeRecord, signRecord } from '../address/record.js'
import { withoutPeerId } from '../address/spellings.js'
import { encodeServices, encodeSharding, packAddresses, type Service } from '../address/waku-record.js'
import { isLoopback, isPrivate, isSpecial } from '../base/net.js'
import { hostOf } from './address.js'
import type { Network } from './sharding.js'

export interface RecordFacts {
  multiaddrs: readonly string[]
  network: Network
  services: readonly Service[]
}

const PLAIN_TCP = /^\/ip([46])\/([^/]+)\/tcp\/(\d+)$/

/** The lower, the more peers can reach it. */
function rankOf(address: string): number {
  const host = hostOf(multiaddr(address))
  return isSpecial(host) ? 3 : isLoopback(host) ? 2 : Number(isPrivate(host))
}

/** One plain TCP address goes into the usual fields. Of the others, as many as fit go in, the most reachable first. */
export function makeOwnRecord(
  key: Buffer,
  { multiaddrs, network, services }: RecordFacts,
  sequence: number,
): NodeRecord {
  const all = multiaddrs.map((address) => withoutPeerId(address)).sort((a, b) => rankOf(a) - rankOf(b))
  const useful = all.filter((address) => rankOf(address) < 2 || rankOf(address) === rankOf(all[0]))
  const [plain, family, host, port] =
    useful.map((address) => PLAIN_TCP.exec(address)).find((parts) => parts !== null) ?? []
  const entries: RecordEntry[] = [['waku2', encodeServices(services)]]
  if (network.shards.length > 0) entries.push(encodeSharding(network))
  if (plain !== undefined)
    entries.push([family === '4' ? 'ip' : 'ip6', encodeIp(host)], [family === '4' ? 'tcp' : 'tcp6', Number(port)])
  let [rlp, packed]: [Buffer, Uint8Array[]] = [signRecord(key, sequence, entries), []]
  for (const address of useful.filter((each) => each !== plain)) {
    const more = [...packed, multiaddr(address).bytes]
    const larger = signRecord(key, sequence, [...entries, ['multiaddrs', packAddresses(more)]])
    if (larger.length <= MAX_RECORD_SIZE) [rlp, packed] = [larger, more]
  }
  return readNodeRecord(rlp)
}
