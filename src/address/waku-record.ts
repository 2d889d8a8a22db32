// 31/WAKU2-ENR: what a v2 node's record says beside its address.
import { asBuffer } from '../base/bytes.js'
import type { NodeRecord } from './record.js'

/** By their bits in `waku2`. */
export const SERVICES = ['relay', 'store', 'filter', 'lightpush', 'sync', 'mix'] as const
export type Service = (typeof SERVICES)[number]

export interface Sharding {
  clusterId: number
  shards: number[]
}

// From this many, a bit for each shard is shorter than the list.
const LONG_LIST = 64
const VECTOR_SIZE = 128

function bytesIn({ entries }: NodeRecord, key: string): Buffer | undefined {
  const value = entries.get(key)
  return value instanceof Uint8Array ? asBuffer(value) : undefined
}

export function encodeServices(services: readonly Service[]): Buffer {
  return Buffer.of(services.reduce((bits, service) => bits | (1 << SERVICES.indexOf(service)), 0))
}

/** Undefined if it does not say. */
export function servicesIn(record: NodeRecord): Service[] | undefined {
  const flags = bytesIn(record, 'waku2')
  return flags && SERVICES.filter((_, bit) => (flags[0] >> bit) & 1)
}

/** In `rsv`, shard 0 is the first byte's lowest bit, as nwaku and go-waku have it. */
export function encodeSharding({ clusterId, shards }: Sharding): [key: string, value: Buffer] {
  const isList = shards.length < LONG_LIST
  const bytes = Buffer.alloc(isList ? 3 + 2 * shards.length : 2 + VECTOR_SIZE)
  bytes.writeUInt16BE(clusterId)
  if (isList) bytes[2] = shards.length
  for (const [index, shard] of shards.entries()) {
    if (isList) bytes.writeUInt16BE(shard, 3 + 2 * index)
    else bytes[2 + (shard >> 3)] |= 1 << (shard & 7)
  }
  return [isList ? 'rs' : 'rsv', bytes]
}

/** Undefined if it does not say, or not in a form that can be read. */
export function shardingIn(record: NodeRecord): Sharding | undefined {
  const [list, vector] = [bytesIn(record, 'rs'), bytesIn(record, 'rsv')]
  if (list !== undefined && list.length === 3 + 2 * list[2])
    return {
      clusterId: list.readUInt16BE(),
      shards: Array.from({ length: list[2] }, (_, index) => list.readUInt16BE(3 + 2 * index)),
    }
  if (vector?.length !== 2 + VECTOR_SIZE) return undefined
  const shards = [...Array(8 * VECTOR_SIZE).keys()].filter((shard) => (vector[2 + (shard >> 3)] >> (shard & 7)) & 1)
  return { clusterId: vector.readUInt16BE(), shards }
}

/** Binary multiaddrs, each after a 2-byte length. */
export function packAddresses(addresses: readonly Uint8Array[]): Buffer {
  return Buffer.concat(addresses.flatMap((address) => [Buffer.of(address.length >> 8, address.length), address]))
}

export function packedAddressesIn(record: NodeRecord): Buffer[] {
  const [packed = Buffer.alloc(0), addresses]: [Buffer | undefined, Buffer[]] = [bytesIn(record, 'multiaddrs'), []]
  for (let at = 0; at + 2 <= packed.length; at += 2 + packed.readUInt16BE(at))
    addresses.push(packed.subarray(at + 2, at + 2 + packed.readUInt16BE(at)))
  return addresses
}
