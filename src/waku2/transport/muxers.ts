import type { StreamMuxerFactory } from '@libp2p/interface'
import { mplex } from '@libp2p/mplex'
import { yamux } from '@libp2p/yamux'

/** go-waku has only yamux, and js-waku only mplex. */
export const MUXERS: (() => StreamMuxerFactory)[] = [
  yamux({ enableKeepAlive: false, maxEarlyStreams: 64 }),
  mplex({ disconnectThreshold: 5000 }),
]
