import { randomBytes } from 'node:crypto'
import { hex, hex0x } from '../base/bytes.js'
import { UserError } from '../base/errors.js'
import { generatePrivateKey, parsePrivateKey, publicKeyOf } from '../crypto/secp256k1.js'
import { symKeyFromPassword } from '../envelope/payload.js'
import type { RpcContext } from './context.js'
import type { Methods } from './dispatch.js'

export function keyMethods({ keys }: RpcContext): Methods {
  return {
    newKeyPair: () => keys.add('private', generatePrivateKey()),
    addPrivateKey: ({ first }) => keys.add('private', parsePrivateKey(hex(first.bytes()), 'a private key')),
    hasKeyPair: ({ first }) => keys.has('private', first.string()),
    getPublicKey: ({ first }) => hex0x(publicKeyOf(keys.get('private', first.string()))),
    getPrivateKey: ({ first }) => hex0x(keys.get('private', first.string())),
    async deleteKeyPair({ first }) {
      if (await keys.delete('private', first.string())) return true
      throw new UserError(`key pair ${first.string().slice(0, 64)} not found`)
    },
    newSymKey: () => keys.add('symmetric', randomBytes(32)),
    addSymKey({ first }) {
      const key = first.bytes()
      if (key.length !== 32) throw new UserError(`wrong key size: ${key.length}`)
      return keys.add('symmetric', key)
    },
    generateSymKeyFromPassword: async ({ first }) => keys.add('symmetric', await symKeyFromPassword(first.string())),
    hasSymKey: ({ first }) => keys.has('symmetric', first.string()),
    getSymKey: ({ first }) => hex0x(keys.get('symmetric', first.string())),
    deleteSymKey: ({ first }) => keys.delete('symmetric', first.string()),
    // web3.py has this one from Parity.
    deleteKey: async ({ first }) =>
      (await keys.delete('private', first.string())) || keys.delete('symmetric', first.string()),
  }
}
