import { setTimeout as sleep } from 'node:timers/promises'
import type { Stream, StreamMuxer, StreamMuxerFactory } from '@libp2p/interface'
import { type MplexComponents, mplex } from '@libp2p/mplex'

// Well below the 4 MiB at which mplex resets a stream, even with a frame of 1 MiB on top.
const MAX_UNREAD = 256 * 1024
// A second's frames for streams that have ended. By default five end the connection, and each request may leave one.
const LATE_FRAMES = 5000

function isBehind(stream: Stream): boolean {
  return (
    'sourceReadableLength' in stream &&
    typeof stream.sourceReadableLength === 'function' &&
    stream.sourceReadableLength() > MAX_UNREAD
  )
}

async function* paced<Chunk>(source: AsyncIterable<Chunk>, muxer: StreamMuxer): AsyncGenerator<Chunk> {
  for await (const chunk of source) {
    yield chunk
    // A stream has no event for this.
    while (muxer.streams.some(isBehind)) await sleep(1)
  }
}

/** mplex has no flow control, and loses what a stream has not read. This one leaves it to TCP to hold the peer back. */
export function pacedMplex(components: MplexComponents): StreamMuxerFactory {
  const factory = mplex({ disconnectThreshold: LATE_FRAMES })(components)
  return {
    protocol: factory.protocol,
    createStreamMuxer(init) {
      const muxer = factory.createStreamMuxer(init)
      const { sink } = muxer
      muxer.sink = (source) => sink(paced(source, muxer))
      return muxer
    },
  }
}
