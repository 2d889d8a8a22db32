import { isIP } from 'node:net'
import { setImmediate as nextTurn } from 'node:timers/promises'
import type { Connection } from '@libp2p/interface'
import type { Multiaddr } from '@multiformats/multiaddr'
import { type NodeRecord, readNodeRecord } from '../../address/record.js'
import { attempt, MalformedError } from '../../base/errors.js'
import { mayName } from '../../base/net.js'
import { hostOf } from '../address.js'
import { ask } from '../exchange.js'
import { decodeRecords, encodeAsking, MAX_RECORDS, PEER_EXCHANGE_PROTOCOL } from './wire.js'

const MAX_RESPONSE_SIZE = 64 * 1024

/** Leaves out those that are malformed, or not signed by their own key. */
export async function askForRecords(peer: Connection): Promise<NodeRecord[]> {
  const { bytes } = await ask(peer, [PEER_EXCHANGE_PROTOCOL], () => encodeAsking(MAX_RECORDS), {
    maxSize: MAX_RESPONSE_SIZE,
  })
  const records: NodeRecord[] = []
  for (const rlp of decodeRecords(bytes)) {
    const record = attempt(() => readNodeRecord(Buffer.from(rlp)))
    if (!(record instanceof MalformedError)) records.push(record)
    // Each signature takes some milliseconds.
    await nextTurn()
  }
  return records
}

/** The address by which a peer's records are judged. One that dials in by WebSocket may be anybody, behind a proxy. */
export function sourceOf({ direction, remoteAddr }: Pick<Connection, 'direction' | 'remoteAddr'>): string {
  return direction === 'inbound' && /\/wss?(\/|$)/.test(String(remoteAddr)) ? 'unknown' : hostOf(remoteAddr)
}

/** Whether a record from `source` may make us dial there. A name must have been resolved, since it may lead anywhere. */
export function mayDial(source: string, address: Multiaddr): boolean {
  // A WebSocket is opened to the name after /sni/, whatever address comes first.
  return !String(address).includes('/sni/') && isIP(hostOf(address)) !== 0 && mayName(source, hostOf(address))
}
