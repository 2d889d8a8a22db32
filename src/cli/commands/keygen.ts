import { randomBytes } from 'node:crypto'
import { writeFileSync } from 'node:fs'
import { Argument, type Command } from 'commander'
import { nodeIdOf } from '../../address/enode.js'
import { hex, hex0x } from '../../base/bytes.js'
import { causeOf, codeOf, UserError } from '../../base/errors.js'
import { generatePrivateKey, publicKeyOf } from '../../crypto/secp256k1.js'
import { type JsonOption, withExamples } from '../input/options.js'
import { report } from '../output/text.js'

interface Options extends JsonOption {
  out?: string
}

function save(path: string, key: Buffer): void {
  try {
    writeFileSync(path, `${hex(key)}\n`, { mode: 0o600, flag: 'wx' })
  } catch (error) {
    throw new UserError(
      `cannot write ${path}: ${codeOf(error) === 'EEXIST' ? 'it exists, and a key is never written over' : causeOf(error)}`,
    )
  }
}

async function keygen(kind: string, { json, out }: Options): Promise<void> {
  const key = kind === 'sym' ? randomBytes(32) : generatePrivateKey()
  if (out !== undefined) save(out, key)
  const secret = out === undefined ? hex0x(key) : undefined
  if (kind === 'sym')
    return report(json, { symKey: secret, file: out }, 'Symmetric key', [
      ['key', secret],
      ['saved in', out],
    ])
  const publicKey = publicKeyOf(key)
  if (kind === 'pair') {
    return report(json, { privateKey: secret, publicKey: hex0x(publicKey), file: out }, 'Key pair', [
      ['private key', secret],
      ['saved in', out],
      ['public key', hex0x(publicKey)],
    ])
  }
  const { peerIdOfPrivateKey } = await import('../../waku2/address.js')
  const ids = { nodeId: nodeIdOf(key), peerId: peerIdOfPrivateKey(key) }
  return report(json, { privateKey: secret, ...ids, file: out }, 'Node key', [
    ['private key', secret],
    ['saved in', out],
    ['legacy node id', ids.nodeId],
    ['v2 peer id', ids.peerId],
  ])
}

export function define(self: Command): void {
  withExamples(self, ['waku-bridge keygen node', 'waku-bridge keygen sym --out chat.key'])
    .addArgument(new Argument('[kind]', 'the kind of key').choices(['node', 'sym', 'pair']).default('node'))
    .option('--out <path>', 'save the secret key in a new file that only you can read, and do not print it')
    .action(keygen)
}
