// The packets of devp2p's base protocol.

import type { NodeId } from '../address/enode.js'
import { hex } from '../base/bytes.js'
import { attempt, MalformedError } from '../base/errors.js'
import { asBytes, asList, asUint, decodeRlp, encodeRlp } from '../base/rlp.js'
import { decompress } from './compression.js'

export const P2P_VERSION = 5
export const P2pCode = { hello: 0, disconnect: 1, ping: 2, pong: 3 } as const
export const FIRST_CAPABILITY_CODE = 16

export interface Capability {
  name: string
  version: number
}

export interface Protocol extends Capability {
  /** How many codes it takes. */
  length: number
}

export interface SharedProtocol<P extends Protocol = Protocol> {
  protocol: P
  offset: number
}

export interface Hello {
  version: number
  client: string
  capabilities: Capability[]
  port: number
  id: NodeId
}

const MAX_HELLO_SIZE = 2048

export function capabilityName({ name, version }: Capability): string {
  return `${name}/${version}`
}

export function encodeHello(hello: Hello): Buffer {
  const capabilities = hello.capabilities.map(({ name, version }) => [Buffer.from(name), version])
  return encodeRlp([hello.version, Buffer.from(hello.client), capabilities, hello.port, Buffer.from(hello.id, 'hex')])
}

export function decodeHello(rlp: Buffer): Hello {
  if (rlp.length > MAX_HELLO_SIZE) throw new MalformedError(`expected a Hello of at most ${MAX_HELLO_SIZE} bytes`)
  const [version, client, capabilities, port, id] = asList(decodeRlp(rlp, 'a Hello'), 'a Hello')
  return {
    version: asUint(version, 'the p2p version', 8),
    client: asBytes(client, 'the client name').toString().slice(0, 200),
    capabilities: asList(capabilities, 'the capabilities').map((entry) => {
      const [name, number] = asList(entry, 'a capability')
      return {
        name: asBytes(name, "a capability's name").toString(),
        version: asUint(number, "a capability's version", 8),
      }
    }),
    port: asUint(port, 'the port', 8),
    id: hex(asBytes(id, 'the node id', 64)),
  }
}

/** The highest shared version of each name, in the order of the names, with the first code of each. */
export function matchProtocols<P extends Protocol>(
  ours: readonly P[],
  theirs: readonly Capability[],
): SharedProtocol<P>[] {
  const offered = ours.filter(({ name, version }) =>
    theirs.some((other) => other.name === name && other.version === version),
  )
  let next = FIRST_CAPABILITY_CODE
  return offered
    .filter(({ name, version }) => !offered.some((other) => other.name === name && other.version > version))
    .sort((a, b) => (a.name < b.name ? -1 : 1))
    .map((protocol) => {
      const offset = next
      next += protocol.length
      return { protocol, offset }
    })
}

const REASON_CODES = {
  'disconnect requested': 0,
  'network error': 1,
  'breach of protocol': 2,
  'useless peer': 3,
  'too many peers': 4,
  'already connected': 5,
  'incompatible p2p protocol version': 6,
  'invalid node identity': 7,
  'client quitting': 8,
  'unexpected identity': 9,
  'connected to self': 10,
  'read timeout': 11,
  'subprotocol error': 16,
} as const

export type DisconnectReason = keyof typeof REASON_CODES

export function encodeDisconnect(reason: DisconnectReason): Buffer {
  return encodeRlp([REASON_CODES[reason]])
}

/** Clients send the reason in a list or bare, compressed or not, whatever the version. */
export function decodeDisconnect(body: Buffer): string {
  const read = (rlp: Buffer): number => {
    const value = decodeRlp(rlp, 'a reason')
    return asUint(Array.isArray(value) ? value[0] : value, 'a reason')
  }
  const plain = attempt(() => read(body))
  const code = plain instanceof MalformedError ? attempt(() => read(decompress(body, 256))) : plain
  if (code instanceof MalformedError) return 'no reason given'
  return Object.entries(REASON_CODES).find(([, known]) => known === code)?.[0] ?? `unknown reason ${code}`
}
