// EIP-778 node records. @ethereumjs/devp2p parses them too, but drops the public key, without which nobody can dial.
import { isIP } from 'node:net'
import { hex } from '../base/bytes.js'
import { MalformedError } from '../base/errors.js'
import { asBytes, asList, asUint, decodeRlp, encodeRlp, type RlpValue } from '../base/rlp.js'
import { normalizePublicKey, publicKeyOf, sign, verify } from '../crypto/secp256k1.js'
import { keccak256 } from '../keccak/index.js'
import type { Enode } from './enode.js'
import { decodeIp, encodeIp } from './ip.js'

export interface NodeRecord {
  rlp: Buffer
  /** A node's later record has a higher one. */
  sequence: bigint
  /** 33 bytes. */
  publicKey: Buffer
  /** Missing if the record has no address and TCP port. */
  enode: Enode | undefined
  entries: Map<string, RlpValue>
}

export type RecordEntry = [key: string, value: Buffer | number]

export const MAX_RECORD_SIZE = 300

export function parseNodeRecord(text: string): NodeRecord {
  return readNodeRecord(Buffer.from(text.replace(/^enr:/i, ''), 'base64url'))
}

export function formatNodeRecord({ rlp }: NodeRecord): string {
  return `enr:${rlp.toString('base64url')}`
}

/** Checks its signature. */
export function readNodeRecord(rlp: Buffer): NodeRecord {
  if (rlp.length > MAX_RECORD_SIZE)
    throw new MalformedError(`expected a node record of at most ${MAX_RECORD_SIZE} bytes`)
  const [signature, ...content] = asList(decodeRlp(rlp, 'a node record'), 'a node record')
  const entries = new Map<string, RlpValue>()
  for (let at = 1; at + 1 < content.length; at += 2)
    entries.set(asBytes(content[at], 'a key').toString(), content[at + 1])

  const publicKey = asBytes(entries.get('secp256k1'), "the record's public key", 33)
  const id = hex(normalizePublicKey(publicKey).subarray(1))
  if (!verify(keccak256(encodeRlp(content)), asBytes(signature, 'a signature', 64), publicKey)) {
    throw new MalformedError('expected a node record signed by its own key')
  }
  const ip = entries.get('ip') ?? entries.get('ip6')
  const tcp = (entries.has('ip') ? undefined : entries.get('tcp6')) ?? entries.get('tcp')
  const enode = ip && tcp && { id, host: decodeIp(asBytes(ip, 'an address')), port: asUint(tcp, 'a port', 2) }
  const sequence = asBytes(content[0], 'a sequence number')
  if (sequence.length > 8) throw new MalformedError('expected a sequence number of at most 8 bytes')
  return { rlp, sequence: BigInt(`0x0${hex(sequence)}`), publicKey, enode, entries }
}

export function isOfWakuV2({ entries }: NodeRecord): boolean {
  return ['waku2', 'multiaddrs', 'rs', 'rsv'].some((key) => entries.has(key))
}

/** Adds the entries that name the key. A later record must have a higher `sequence`. */
export function signRecord(key: Buffer, sequence: number, entries: readonly RecordEntry[]): Buffer {
  const all: RecordEntry[] = [
    ['id', Buffer.from('v4')],
    ['secp256k1', normalizePublicKey(publicKeyOf(key), true)],
    ...entries,
  ]
  const content = [
    sequence,
    ...all.sort(([a], [b]) => (a < b ? -1 : 1)).flatMap(([name, value]) => [Buffer.from(name), value]),
  ]
  return encodeRlp([sign(keccak256(encodeRlp(content)), key).subarray(0, 64), ...content])
}

/** The legacy node's own record. */
export function makeNodeRecord(key: Buffer, { host, port }: Enode, sequence: number): RlpValue {
  const entries: RecordEntry[] = [
    ['tcp', port],
    ['udp', port],
  ]
  if (isIP(host) !== 0) entries.push([isIP(host) === 4 ? 'ip' : 'ip6', encodeIp(host)])
  return decodeRlp(signRecord(key, sequence, entries), 'a node record')
}
