import type { Socket } from 'node:net'
import type { NodeId } from '../address/enode.js'
import { EMPTY } from '../base/bytes.js'
import { Connection, type ConnectionOptions } from './connection.js'
import { createAuth, initiate, respond, type Wire } from './handshake.js'

async function readExactly(socket: Socket, length: number): Promise<Buffer> {
  if (length === 0) return EMPTY
  for (;;) {
    const bytes: unknown = socket.read(length)
    if (Buffer.isBuffer(bytes) && bytes.length === length) return bytes
    if (socket.destroyed || bytes !== null)
      throw socket.errored ?? new Error('the connection closed in the RLPx handshake')
    await new Promise<void>((resolve) => {
      const wake = (): void => {
        socket.off('readable', wake).off('close', wake)
        resolve()
      }
      socket.on('readable', wake).on('close', wake)
    })
  }
}

/** Runs the key exchange on a socket, as the initiator if `remoteId` is given. Destroy the socket to give up. */
export async function secure(
  socket: Socket,
  key: Buffer,
  remoteId: NodeId | undefined,
  options: ConnectionOptions,
): Promise<Connection> {
  // Errors are read from `socket.errored` when it closes.
  socket.setNoDelay(true).on('error', () => {})
  const wire: Wire = { read: (length) => readExactly(socket, length), write: (bytes) => socket.write(bytes) }
  const secrets = await (remoteId === undefined
    ? respond(wire, key)
    : initiate(wire, key, remoteId, createAuth(key, remoteId)))
  const connection = new Connection(socket, secrets, remoteId === undefined, options)
  // A removed 'readable' listener holds the stream back until the next tick.
  setImmediate(() => {
    connection.pause()
    connection.resume()
  })
  return connection
}
