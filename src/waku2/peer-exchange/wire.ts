// 34/WAKU2-PEER-EXCHANGE, with nwaku's status.
import { EMPTY } from '../../base/bytes.js'
import { Decoded, encode } from '../codec.js'
import type { Outcome } from '../exchange.js'
import { messageType } from '../protobuf.js'

export const PEER_EXCHANGE_PROTOCOL = '/vac/waku/peer-exchange/2.0.0-alpha1'
/** In one answer, as in nwaku. */
export const MAX_RECORDS = 60

const RPC = messageType({ query: [1, 'bytes'], response: [2, 'bytes'] })
const QUERY = messageType({ count: [1, 'uint64'] })
const RESPONSE = messageType({ peers: [1, 'bytes', 'repeated'], status: [10, 'uint32'], text: [11, 'string'] })
const PEER = messageType({ record: [1, 'bytes'] })

export function encodeAsking(count: number): Buffer {
  return encode(RPC, { query: encode(QUERY, { count }) })
}

/** How many records are wanted. */
export function decodeAsking(bytes: Uint8Array): number {
  const count = new Decoded(QUERY, new Decoded(RPC, bytes).bytes('query') ?? EMPTY).bigint('count') ?? 0n
  return Math.min(Number(count), MAX_RECORDS)
}

/** nwaku cannot decode an answer without a query. */
export function encodeRecords({ status, text, records = [] }: Outcome & { records?: Uint8Array[] }): Buffer {
  const peers = records.map((record) => encode(PEER, { record }))
  return encode(RPC, { query: EMPTY, response: encode(RESPONSE, { peers, status, text }) })
}

/** Their RLP, unchecked. */
export function decodeRecords(bytes: Uint8Array): Buffer[] {
  const peers = new Decoded(RESPONSE, new Decoded(RPC, bytes).bytes('response') ?? EMPTY).byteLists('peers')
  return peers.slice(0, MAX_RECORDS).flatMap((peer) => new Decoded(PEER, peer).bytes('record') ?? [])
}
