import type { MessageStream, Stream, StreamMuxer, StreamMuxerFactory } from '@libp2p/interface'
import { mplex } from '@libp2p/mplex'
import { yamux } from './yamux.js'

// A second's new streams, and its frames for streams that have ended. By default five end an mplex connection.
const MPLEX_FRAMES_PER_SECOND = 5000
const MAX_STREAMS = 1500
// For all streams of a connection that nobody reads yet. It is above one mplex frame, which comes in one piece.
const MAX_UNREAD = 2 * 2 ** 20
const CHECK_AFTER_BYTES = 16 * 1024

/** libp2p keeps all that comes on a stream while it waits to write its part of the choice of a protocol. */
function isStalledInNegotiation({ direction, protocol, writableNeedsDrain }: Stream): boolean {
  return direction === 'inbound' && protocol === '' && writableNeedsDrain
}

/** Bounds what a peer can make libp2p hold for streams that no handler of ours has yet. */
function watch(connection: MessageStream, muxer: StreamMuxer): void {
  let [unchecked, whileStalled] = [0, 0]
  connection.addEventListener('message', ({ data }) => {
    unchecked += data.byteLength
    if (unchecked < CHECK_AFTER_BYTES && muxer.streams.length <= MAX_STREAMS) return
    const stalled = muxer.streams.filter(isStalledInNegotiation)
    whileStalled = stalled.length === 0 ? 0 : whileStalled + unchecked
    unchecked = 0
    if (whileStalled > MAX_UNREAD) for (const stream of stalled) stream.abort(new Error('the negotiation has stalled'))
    const unread = muxer.streams.reduce((sum, { readBufferLength }) => sum + readBufferLength, 0)
    if (muxer.streams.length > MAX_STREAMS || unread > MAX_UNREAD)
      connection.abort(new Error('it has too many streams, or too much on them'))
  })
}

function bounded(factory: StreamMuxerFactory): StreamMuxerFactory {
  return {
    protocol: factory.protocol,
    createStreamMuxer(connection) {
      const muxer = factory.createStreamMuxer(connection)
      watch(connection, muxer)
      return muxer
    },
  }
}

/** go-waku has only yamux, and js-waku only mplex. */
export const MUXERS: (() => StreamMuxerFactory)[] = [
  () => bounded(yamux()),
  () => bounded(mplex({ disconnectThreshold: MPLEX_FRAMES_PER_SECOND })()),
]
