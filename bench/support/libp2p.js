import '../../dist/waku2/polyfill.js'
import { identify } from '@libp2p/identify'
import { noise } from '@libp2p/noise'
import { ping } from '@libp2p/ping'
import { tcp } from '@libp2p/tcp'
import { yamux } from '@libp2p/yamux'
import { createLibp2p } from 'libp2p'
import { sharedNow } from './measure.js'

/** js-libp2p as it comes, on loopback, and not started yet. */
export function bareLibp2p({ services, listens = true, ...options } = {}) {
  return createLibp2p({
    start: false,
    addresses: { listen: listens ? ['/ip4/127.0.0.1/tcp/0'] : [] },
    transports: [tcp()],
    connectionEncrypters: [noise()],
    streamMuxers: [yamux()],
    // Between two flooded processes its ping can time out, which ends the connection.
    connectionMonitor: { enabled: false },
    services: { identify: identify(), ping: ping(), ...services },
    ...options,
  })
}

/** Counts what arrives. `reach` resolves with the time at which the count has come to a total. */
export class Arrivals {
  #count = 0
  #lastAt = 0
  #check = () => {}

  add = (count = 1) => {
    this.#count += count
    this.#lastAt = sharedNow()
    this.#check()
  }

  reach = (total) =>
    new Promise((resolve) => {
      this.#check = () => this.#count >= total && resolve(this.#lastAt)
      this.#check()
    })
}
