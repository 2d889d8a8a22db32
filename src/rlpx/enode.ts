import { hex, parseHex } from '../base/bytes.js'
import { attempt, MalformedError, UserError } from '../base/errors.js'
import { hostAndPort } from '../base/net.js'
import { printable } from '../base/text.js'
import { normalizePublicKey, publicKeyOf } from '../crypto/secp256k1.js'

/** A node's public key without its 04, as 128 lower-case hex digits. */
export type NodeId = string

export interface Enode {
  id: NodeId
  host: string
  port: number
  /** The discovery port, where it differs. */
  udpPort?: number
}

export function nodeIdOf(privateKey: Uint8Array): NodeId {
  return hex(publicKeyOf(privateKey).subarray(1))
}

/** Takes a bare id or a whole enode. */
export function parseNodeId(text: string): NodeId {
  const key = parseHex(text.trim().replace(/^enode:\/\/|@.*$/gi, ''), 'a node id', 64)
  if (attempt(() => normalizePublicKey(key)) instanceof MalformedError) {
    throw new UserError('the node id is not a secp256k1 public key; check it for a mistyped digit')
  }
  return hex(key)
}

function parsePort(text: string): number {
  const port = Number(text)
  if (port < 1 || port > 65535) throw new UserError(`an enode's port must be from 1 to 65535, not ${text}`)
  return port
}

export function parseEnode(text: string): Enode {
  const parts = /^enode:\/\/([^@]*)@(?:\[([\da-f:.]+)\]|([\w.-]+)):(\d+)\/?(?:\?discport=(\d+))?$/i.exec(text.trim())
  if (parts === null) {
    // Only its start is shown, since a private key may have been pasted in its place.
    const shown = /^enode:/i.test(text.trim()) ? text : `${text.slice(0, 12)}…`
    throw new UserError(`"${printable(shown)}" is not an enode; write it as enode://<128 hex digits>@<host>:<port>`)
  }
  const [, id, ipv6, host, port, udpPort] = parts
  const enode = { id: parseNodeId(id), host: ipv6 ?? host, port: parsePort(port) }
  return udpPort === undefined || Number(udpPort) === 0 ? enode : { ...enode, udpPort: parsePort(udpPort) }
}

export function formatEnode({ id, host, port }: Enode): string {
  return `enode://${id}@${hostAndPort(host, port)}`
}
