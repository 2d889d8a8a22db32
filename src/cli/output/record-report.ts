// What `inspect` says of a node record. It is loaded only for one, since multiaddrs need libp2p.
import { formatEnode } from '../../address/enode.js'
import { formatNodeRecord, isOfWakuV2, type NodeRecord } from '../../address/record.js'
import { servicesIn, shardingIn } from '../../address/waku-record.js'
import { hex0x } from '../../base/bytes.js'
import { encodeRlp } from '../../base/rlp.js'
import { printable } from '../../base/text.js'
import { multiaddrsIn, peerIdOfKey } from '../../waku2/address.js'
import type { Report } from './reports.js'

export function reportRecord(record: NodeRecord): Report {
  const { sequence, publicKey, entries } = record
  const [services, sharding, isV2] = [servicesIn(record), shardingIn(record), isOfWakuV2(record)]
  const peerId = isV2 ? peerIdOfKey(publicKey) : undefined
  const multiaddrs = isV2 ? multiaddrsIn(record).map(String) : []
  const enode = isV2 ? undefined : record.enode && formatEnode(record.enode)
  const values = [...entries].map(([key, value]): [string, string] => [
    key,
    hex0x(value instanceof Uint8Array ? value : encodeRlp(value)),
  ])
  return {
    json: {
      type: 'record',
      sequence: String(sequence),
      publicKey: hex0x(publicKey),
      enode,
      peerId,
      multiaddrs,
      ...sharding,
      services,
      entries: Object.fromEntries(values),
      enr: formatNodeRecord(record),
    },
    rows: () => [
      ['sequence', String(sequence)],
      ['enode', enode],
      ['peer id', peerId],
      ...multiaddrs.map((address): [string, string] => ['address', printable(address)]),
      ['cluster', sharding?.clusterId],
      ['shards', sharding?.shards.join(', ')],
      ['services', services && (services.join(', ') || 'none')],
      ...values.map(([key, value]): [string, string] => ['entry', `${printable(key)} ${value}`]),
    ],
  }
}
