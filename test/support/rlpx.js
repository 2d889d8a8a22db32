import { once } from 'node:events'
import { connect } from 'node:net'
import { nodeIdOf } from '../../dist/address/enode.js'
import { parseEnode } from '../../dist/address/parse.js'
import { generatePrivateKey } from '../../dist/crypto/secp256k1.js'
import { Keccak } from '../../dist/keccak/index.js'
import { FrameReader, FrameWriter } from '../../dist/rlpx/frames.js'
import { createAuth, initiate } from '../../dist/rlpx/handshake.js'
import { Inbox } from './inbox.js'
import { rlp } from './legacy-peer.js'

/** A handshake's wire that has `data` to read. */
export function wireOf(data) {
  let at = 0
  return {
    write() {},
    async read(length) {
      at += length
      return data.subarray(at - length, at)
    },
  }
}

/** Fixed secrets, the same for both ends. */
export const frameSecrets = () => ({
  aes: Buffer.alloc(32, 1),
  mac: Buffer.alloc(32, 2),
  egressMac: new Keccak(),
  ingressMac: new Keccak(),
})

export function encodeFrame(writer, code, body) {
  const { hash, bulk, finish } = writer.begin(code, body)
  hash.update(bulk)
  return Buffer.concat(finish())
}

/** A TCP connection that has sent nothing. `gone` resolves when it ends. */
export async function plainSocket(enode, options) {
  const socket = connect({ ...parseEnode(enode), ...options }).on('error', () => {})
  const closed = new Promise((resolve) => socket.on('close', resolve))
  await once(socket, 'connect')
  return Object.assign(socket, { gone: closed })
}

/** A peer at the level of frames: after its Hello it compresses nothing and answers nothing. */
export async function framePeer(enode, { version = 5, key = generatePrivateKey(), claimedId } = {}) {
  const { id } = parseEnode(enode)
  const socket = await plainSocket(enode)
  const chunks = new Inbox()
  socket.on('data', chunks.push)
  let at = 0
  const read = async (length) => {
    await chunks.when((items) => Buffer.concat(items).length >= at + length)
    at += length
    return Buffer.concat(chunks.items).subarray(at - length, at)
  }
  const secrets = await initiate({ read, write: (data) => socket.write(data) }, key, id, createAuth(key, id))
  const [reader, writer, frames] = [new FrameReader(secrets), new FrameWriter(secrets), new Inbox()]
  const onData = (chunk) => {
    reader.push(chunk)
    for (let frame = reader.next(2 ** 24); frame !== undefined; frame = reader.next(2 ** 24)) frames.push(frame)
  }
  socket.off('data', chunks.push).on('data', onData)
  onData(Buffer.concat(chunks.items).subarray(at))
  const encode = (code, body) => encodeFrame(writer, code, body)
  const send = (code, body) => socket.write(encode(code, body))
  send(0, rlp([version, 'frames', [['waku', 1]], 0, Buffer.from(claimedId ?? nodeIdOf(key), 'hex')]))
  return { socket, encode, send, next: async (code) => (await frames.take((frame) => frame.code === code)).body }
}
