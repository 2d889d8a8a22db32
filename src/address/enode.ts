import { hex, parseHex } from '../base/bytes.js'
import { attempt, MalformedError, UserError } from '../base/errors.js'
import { hostAndPort, isWildcard } from '../base/net.js'
import { normalizePublicKey, publicKeyOf } from '../crypto/secp256k1.js'
import { quoted } from './spellings.js'

/** A node's public key without its 04, as 128 lower-case hex digits. */
export type NodeId = string

export interface Enode {
  id: NodeId
  host: string
  port: number
  /** The discovery port, where it differs. */
  udpPort?: number
  /** A mailserver's, which Status lists in its enode. It is never written out again. */
  password?: string
}

export function nodeIdOf(privateKey: Uint8Array): NodeId {
  return hex(publicKeyOf(privateKey).subarray(1))
}

export function readNodeId(text: string): NodeId {
  const key = parseHex(text, 'a node id', 64)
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

const ENODE = /^enode:\/\/([^:@]*)(?::(.*))?@(?:\[([\da-f:.]+)\]|([\w.-]+)):(\d+)\/?(?:\?discport=(\d+))?$/i

export function readEnode(text: string): Enode {
  const parts = ENODE.exec(text)
  if (parts === null)
    throw new UserError(`${quoted(text)} is not an enode; write it as enode://<128 hex digits>@<host>:<port>`)
  const [, id, password, ipv6, host, port, udpPort] = parts
  return {
    id: readNodeId(id),
    // A node that listens on every address prints that as its own.
    host: isWildcard(ipv6 ?? host) ? '127.0.0.1' : (ipv6 ?? host),
    port: parsePort(port),
    ...(Number(udpPort) > 0 && { udpPort: parsePort(udpPort) }),
    ...(password && { password }),
  }
}

export function formatEnode({ id, host, port }: Enode): string {
  return `enode://${id}@${hostAndPort(host, port)}`
}
