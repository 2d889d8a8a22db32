// Reads a legacy node's address in any spelling: an enode, or a node record.
import { hex } from '../base/bytes.js'
import { UserError } from '../base/errors.js'
import { normalizePublicKey } from '../crypto/secp256k1.js'
import { type Enode, type NodeId, readEnode, readNodeId } from './enode.js'
import { isOfWakuV2, parseNodeRecord } from './record.js'
import { kindOf, onlyAddress, splitAddresses } from './spellings.js'

export function parseEnode(text: string): Enode {
  const address = onlyAddress(text)
  if (kindOf(address) === 'multiaddr') throw new UserError('this is the multiaddr of a v2 node; expected an enode')
  if (kindOf(address) !== 'record') return readEnode(address)
  const record = parseNodeRecord(address)
  if (isOfWakuV2(record)) throw new UserError('this is the record of a v2 node; expected that of a legacy node')
  if (record.enode === undefined) throw new UserError('the node record has no IP address and TCP port to dial')
  return record.enode
}

/** Takes a bare id, or any address that holds one. */
export function parseNodeId(text: string): NodeId {
  const [address = ''] = splitAddresses(text)
  if (kindOf(address) === 'record') return hex(normalizePublicKey(parseNodeRecord(address).publicKey).subarray(1))
  return readNodeId(
    kindOf(address) === 'enode' ? onlyAddress(text).replace(/^enode:\/\/|[:@].*$/gi, '') : text.replace(/@.*/s, ''),
  )
}

/** Which network the node at an address is on. */
export function networkAt(text: string): 'legacy' | 'v2' {
  const [address = ''] = splitAddresses(text)
  const kind = kindOf(address)
  if (kind === undefined)
    throw new UserError(
      'expected an enode (enode://<id>@<host>:<port>), a multiaddr (/ip4/<address>/tcp/<port>/p2p/<id>) or a node record (enr:…)',
    )
  return kind === 'multiaddr' || (kind === 'record' && isOfWakuV2(parseNodeRecord(address))) ? 'v2' : 'legacy'
}
