// libp2p's ping: the peer sends back the 32 bytes that it gets.
import { randomBytes } from 'node:crypto'
import type { Connection, Stream } from '@libp2p/interface'
import { deferred } from '../base/deferred.js'

export const PING_PROTOCOL = '/ipfs/ping/1.0.0'

const PING_SIZE = 32
const MAX_UNREAD_PONGS = 32 * PING_SIZE

/** Go peers keep one stream for many pings, so it has no time limit. */
export function answerPings(stream: Stream): void {
  stream.addEventListener('message', ({ data }) => {
    if (stream.writeBufferLength + data.byteLength > MAX_UNREAD_PONGS) stream.abort(new Error('too many pings'))
    else if (stream.writeStatus === 'writable') stream.send(data)
  })
  stream.addEventListener('end', () => void stream.close().catch(() => {}))
}

/** Has no time limit either, since a busy link may need long. Rejects if the peer refuses or breaks off. */
export async function exchangePing(connection: Connection): Promise<void> {
  // Without a signal, libp2p would give up after some seconds.
  const stream = await connection.newStream(PING_PROTOCOL, { signal: new AbortController().signal })
  const pong = deferred()
  stream.addEventListener('message', () => pong.resolve())
  stream.addEventListener('end', () => pong.reject(new Error('the ping was broken off')))
  try {
    stream.send(randomBytes(PING_SIZE))
    await pong.promise
    await stream.close()
  } catch (error) {
    // Otherwise the abort would reject `pong`, which nobody may be waiting for.
    pong.resolve()
    stream.abort(new Error('the ping failed'))
    throw error
  }
}
