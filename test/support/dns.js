import { createSocket } from 'node:dgram'
import { once } from 'node:events'
import { keccak_256 } from '@noble/hashes/sha3'
import { base32nopad } from '@scure/base'
import { secp256k1 } from 'ethereum-cryptography/secp256k1.js'
import { bytes } from './data.js'
import { rlp } from './legacy-peer.js'

const TXT = 16
const sign = (data, key) => secp256k1.sign(keccak_256(data), key)
const labelOf = (text) => base32nopad.encode(keccak_256(text).subarray(0, 16))

/** A name server on loopback. `records` maps lower-case names to their TXT; every A record is 127.0.0.1. */
export async function nameServer(t, records) {
  const socket = createSocket('udp4').on('message', (query, { port, address }) => {
    const labels = []
    let at = 12
    for (; query[at] > 0; at += 1 + query[at]) labels.push(query.toString('latin1', at + 1, at + 1 + query[at]))
    const [type, text] = [query.readUInt16BE(at + 1), records[labels.join('.').toLowerCase()]]
    const pieces = text?.match(/.{1,255}/g).map((piece) => Buffer.from([piece.length, ...Buffer.from(piece)]))
    const data = type === TXT ? pieces && Buffer.concat(pieces) : bytes('7f000001')
    const head = Buffer.concat([query.subarray(0, 2), bytes(data ? '81800001000100000000' : '81830001000000000000')])
    const answer = data
      ? [bytes('c00c'), Buffer.from([0, type, 0, 1, 0, 0, 0, 1, data.length >> 8, data.length]), data]
      : []
    socket.send(Buffer.concat([head, query.subarray(12, at + 5), ...answer]), port, address)
  })
  await once(socket.bind(0, '127.0.0.1'), 'listening')
  t.after(() => socket.close())
  return `127.0.0.1:${socket.address().port}`
}

export function nodeRecord(key, entries) {
  const all = { id: 'v4', ip: bytes('7f000001'), secp256k1: secp256k1.getPublicKey(key), ...entries }
  const content = [1, ...Object.entries(all).sort().flat()]
  return `enr:${rlp([sign(rlp(content), key).toCompactRawBytes(), ...content]).toString('base64url')}`
}

/** An EIP-1459 tree: its URL and its TXT records. */
export function dnsTree(key, domain, nodes, links = []) {
  const [ofNodes, ofLinks] = [nodes, links].map((list) => `enrtree-branch:${list.map(labelOf)}`)
  const root = `enrtree-root:v1 e=${labelOf(ofNodes)} l=${labelOf(ofLinks)} seq=1`
  const signature = sign(root, key)
  const entries = [ofNodes, ofLinks, ...nodes, ...links].map((text) => [
    `${labelOf(text).toLowerCase()}.${domain}`,
    text,
  ])
  return {
    url: `enrtree://${base32nopad.encode(secp256k1.getPublicKey(key))}@${domain}`,
    records: {
      [domain]: `${root} sig=${Buffer.from([...signature.toCompactRawBytes(), signature.recovery]).toString('base64url')}`,
      ...Object.fromEntries(entries),
    },
  }
}
