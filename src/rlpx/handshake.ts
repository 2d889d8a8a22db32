// The RLPx key exchange: EIP-8, and the plain form that came before it, which is answered but never sent.
import { randomBytes, randomInt } from 'node:crypto'
import type { NodeId } from '../address/enode.js'
import { hex, xor } from '../base/bytes.js'
import { MalformedError } from '../base/errors.js'
import { asBytes, asList, decodeRlp, encodeRlp, type RlpValue } from '../base/rlp.js'
import { ECIES_OVERHEAD, eciesDecrypt, eciesEncrypt } from '../crypto/ecies.js'
import { generatePrivateKey, publicKeyOf, recoverSigner, sharedSecret, sign } from '../crypto/secp256k1.js'
import { Keccak, keccak256 } from '../keccak/index.js'

export interface Secrets {
  remoteId: NodeId
  aes: Buffer
  mac: Buffer
  egressMac: Keccak
  ingressMac: Keccak
}

/** The bytes of a connection, before it has frames. */
export interface Wire {
  read(length: number): Promise<Buffer>
  write(bytes: Buffer): void
}

/** What one side puts into the exchange. */
export interface Offer {
  ephemeralKey: Buffer
  nonce: Buffer
  packet: Buffer
}

const VERSION = 4
const PLAIN_AUTH_SIZE = 194 + ECIES_OVERHEAD
const MAX_PACKET_SIZE = 2048

function wrap(fields: (Uint8Array | number)[], remoteKey: Buffer): Buffer {
  // EIP-8 asks for padding, which also makes the packet longer than a plain one.
  const plaintext = Buffer.concat([encodeRlp(fields), Buffer.alloc(randomInt(100, 200))])
  const prefix = Buffer.alloc(2)
  prefix.writeUInt16BE(plaintext.length + ECIES_OVERHEAD)
  return Buffer.concat([prefix, eciesEncrypt(remoteKey, plaintext, prefix)])
}

/** Reads the rest of the EIP-8 packet that `head` begins. */
async function unwrap(wire: Wire, head: Buffer, staticKey: Buffer): Promise<{ packet: Buffer; fields: RlpValue[] }> {
  const size = head.readUInt16BE()
  if (size > MAX_PACKET_SIZE || size < Math.max(ECIES_OVERHEAD, head.length - 2)) {
    throw new MalformedError('expected an RLPx handshake; this is another protocol, or is meant for another node id')
  }
  const packet = Buffer.concat([head, await wire.read(size + 2 - head.length)])
  const plaintext = eciesDecrypt(staticKey, packet.subarray(2), packet.subarray(0, 2))
  if (plaintext === undefined)
    throw new MalformedError('expected a handshake for our node id; the peer may have an old enode')
  return { packet, fields: asList(decodeRlp(plaintext, 'a handshake', { padded: true }), 'a handshake') }
}

function deriveSecrets(remoteId: NodeId, ours: Offer, theirs: Offer, initiator: boolean): Secrets {
  const agreed = sharedSecret(ours.ephemeralKey, theirs.ephemeralKey)
  const hashWith = (bytes: Buffer): Buffer => keccak256(Buffer.concat([agreed, bytes]))
  const nonces = initiator ? [theirs.nonce, ours.nonce] : [ours.nonce, theirs.nonce]
  const aes = hashWith(hashWith(keccak256(Buffer.concat(nonces))))
  const mac = hashWith(aes)
  return {
    remoteId,
    aes,
    mac,
    egressMac: new Keccak().update(xor(mac, theirs.nonce)).update(ours.packet),
    ingressMac: new Keccak().update(xor(mac, ours.nonce)).update(theirs.packet),
  }
}

export function createAuth(staticKey: Buffer, remoteId: NodeId): Offer {
  const remoteKey = Buffer.from(remoteId, 'hex')
  const ephemeralKey = generatePrivateKey()
  const nonce = randomBytes(32)
  const signature = sign(xor(sharedSecret(staticKey, remoteKey), nonce), ephemeralKey)
  return {
    ephemeralKey,
    nonce,
    packet: wrap([signature, publicKeyOf(staticKey).subarray(1), nonce, VERSION], remoteKey),
  }
}

export async function initiate(wire: Wire, staticKey: Buffer, remoteId: NodeId, auth: Offer): Promise<Secrets> {
  wire.write(auth.packet)
  const { packet, fields } = await unwrap(wire, await wire.read(2), staticKey)
  const ack = {
    ephemeralKey: asBytes(fields[0], 'an ephemeral key', 64),
    nonce: asBytes(fields[1], 'a nonce', 32),
    packet,
  }
  return deriveSecrets(remoteId, auth, ack, true)
}

export async function respond(wire: Wire, staticKey: Buffer): Promise<Secrets> {
  let head = await wire.read(2)
  // A plain packet begins with a public key's 04. An EIP-8 packet that begins so is longer.
  if (head[0] === 4) head = Buffer.concat([head, await wire.read(PLAIN_AUTH_SIZE - 2)])
  const plain = eciesDecrypt(staticKey, head)
  const { packet, fields } = plain
    ? { packet: head, fields: [plain.subarray(0, 65), plain.subarray(97, 161), plain.subarray(161, 193)] }
    : await unwrap(wire, head, staticKey)
  const remoteKey = asBytes(fields[1], 'a node id', 64)
  const remoteNonce = asBytes(fields[2], 'a nonce', 32)
  const signed = xor(sharedSecret(staticKey, remoteKey), remoteNonce)
  const auth = {
    ephemeralKey: recoverSigner(signed, asBytes(fields[0], 'a signature', 65)),
    nonce: remoteNonce,
    packet,
  }

  const ephemeralKey = generatePrivateKey()
  const nonce = randomBytes(32)
  const ephemeralId = publicKeyOf(ephemeralKey).subarray(1)
  const ack = plain
    ? eciesEncrypt(remoteKey, Buffer.concat([ephemeralId, nonce, Buffer.alloc(1)]))
    : wrap([ephemeralId, nonce, VERSION], remoteKey)
  wire.write(ack)
  return deriveSecrets(hex(remoteKey), { ephemeralKey, nonce, packet: ack }, auth, false)
}
