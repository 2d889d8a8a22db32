import type { NodeId } from '../../address/enode.js'
import { decodeIp, encodeIp } from '../../address/ip.js'
import { hex } from '../../base/bytes.js'
import { MalformedError } from '../../base/errors.js'
import { asBytes, asList, asUint, decodeRlp, encodeRlp, type RlpValue } from '../../base/rlp.js'
import { recoverSigner, sign } from '../../crypto/secp256k1.js'
import { keccak256 } from '../../keccak/index.js'

export interface Endpoint {
  host: string
  udpPort: number
  port: number
}

export interface Neighbour extends Endpoint {
  id: NodeId
}

export type Discv4Packet =
  | { type: 'ping'; from: Endpoint; to: Endpoint }
  | { type: 'pong'; to: Endpoint; pingHash: Buffer }
  | { type: 'findNode'; target: Buffer }
  | { type: 'neighbours'; nodes: Neighbour[] }
  | { type: 'enrRequest' }
  | { type: 'enrResponse'; requestHash: Buffer; record: RlpValue }

export interface ReceivedPacket {
  packet: Discv4Packet
  sender: NodeId
  hash: Buffer
  expiration: number
}

const TYPES = ['ping', 'pong', 'findNode', 'neighbours', 'enrRequest', 'enrResponse'] as const
const HEAD_SIZE = 32 + 65
const MAX_SIZE = 1280

function writeEndpoint({ host, udpPort, port }: Endpoint): (Buffer | number)[] {
  return [encodeIp(host), udpPort, port]
}

function readEndpoint(value: RlpValue | undefined): Endpoint {
  const [ip, udpPort, port] = asList(value, 'an endpoint')
  const address = asBytes(ip, 'an address')
  return {
    host: address.length === 0 ? '0.0.0.0' : decodeIp(address),
    udpPort: asUint(udpPort, 'a port', 2),
    port: asUint(port, 'a port', 2),
  }
}

function writeBody(packet: Discv4Packet, expiration: number): Buffer {
  switch (packet.type) {
    case 'ping':
      return encodeRlp([4, writeEndpoint(packet.from), writeEndpoint(packet.to), expiration])
    case 'pong':
      return encodeRlp([writeEndpoint(packet.to), packet.pingHash, expiration])
    case 'findNode':
      return encodeRlp([packet.target, expiration])
    case 'neighbours':
      return encodeRlp([packet.nodes.map((node) => [...writeEndpoint(node), Buffer.from(node.id, 'hex')]), expiration])
    case 'enrRequest':
      return encodeRlp([expiration])
    case 'enrResponse':
      return encodeRlp([packet.requestHash, packet.record])
  }
}

function readNeighbour(value: RlpValue): Neighbour {
  return { ...readEndpoint(value), id: hex(asBytes(asList(value, 'a node')[3], 'a node id', 64)) }
}

function readBody(type: Discv4Packet['type'], fields: RlpValue[]): [Discv4Packet, RlpValue] {
  switch (type) {
    case 'ping':
      return [{ type, from: readEndpoint(fields[1]), to: readEndpoint(fields[2]) }, fields[3]]
    case 'pong':
      return [{ type, to: readEndpoint(fields[0]), pingHash: asBytes(fields[1], 'a hash', 32) }, fields[2]]
    case 'findNode':
      return [{ type, target: asBytes(fields[0], 'a target', 64) }, fields[1]]
    case 'neighbours':
      return [{ type, nodes: asList(fields[0], 'the nodes').map(readNeighbour) }, fields[1]]
    case 'enrRequest':
      return [{ type }, fields[0]]
    case 'enrResponse':
      throw new MalformedError('expected no node record, since none was asked for')
  }
}

/** The first 32 bytes of the result are its hash. */
export function encodeDiscv4(packet: Discv4Packet, expiration: number, key: Buffer): Buffer {
  const body = Buffer.concat([Buffer.from([TYPES.indexOf(packet.type) + 1]), writeBody(packet, expiration)])
  const signed = Buffer.concat([sign(keccak256(body), key), body])
  return Buffer.concat([keccak256(signed), signed])
}

export function decodeDiscv4(datagram: Buffer): ReceivedPacket {
  const hash = datagram.subarray(0, 32)
  const type = TYPES[datagram[HEAD_SIZE] - 1]
  if (type === undefined || datagram.length > MAX_SIZE || !keccak256(datagram.subarray(32)).equals(hash)) {
    throw new MalformedError('expected a discovery v4 packet')
  }
  const fields = asList(decodeRlp(datagram.subarray(HEAD_SIZE + 1), 'a packet', { padded: true }), 'a packet')
  const [packet, expiration] = readBody(type, fields)
  const signer = recoverSigner(keccak256(datagram.subarray(HEAD_SIZE)), datagram.subarray(32, HEAD_SIZE))
  return { packet, sender: hex(signer.subarray(1)), hash, expiration: asUint(expiration, 'the expiration', 8) }
}
