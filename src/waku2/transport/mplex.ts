import type { StreamMuxerFactory } from '@libp2p/interface'
import { mplex } from '@libp2p/mplex'

// A second's new streams, and its frames for streams that have ended. By default five end the connection.
const FRAMES_PER_SECOND = 5000
const MAX_STREAMS = 1500
// For all streams that nobody reads yet. It is above one frame, since mplex cannot hold the peer back.
const MAX_UNREAD = 2 * 2 ** 20

/** js-waku's muxer. libp2p's has no limit on the streams that a peer opens. */
export function boundedMplex(): StreamMuxerFactory {
  const factory = mplex({ disconnectThreshold: FRAMES_PER_SECOND })()
  return {
    protocol: factory.protocol,
    createStreamMuxer(connection) {
      const muxer = factory.createStreamMuxer(connection)
      connection.addEventListener('message', () => {
        const unread = muxer.streams.reduce((sum, stream) => sum + stream.readBufferLength, 0)
        if (muxer.streams.length > MAX_STREAMS || unread > MAX_UNREAD) connection.abort(new Error('too many streams'))
      })
      return muxer
    },
  }
}
