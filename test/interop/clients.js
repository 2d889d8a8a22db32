// Other people's clients. Being in this folder, this file gets the libp2p that they were built for.
import '../../dist/waku2/polyfill.js'
import { noise } from '@chainsafe/libp2p-noise'
import { identify } from '@libp2p/identify'
import { mplex } from '@libp2p/mplex'
import { tcp } from '@libp2p/tcp'
import { multiaddr } from '@multiformats/multiaddr'
import { ecies, symmetric } from '@waku/message-encryption'
import { wakuGossipSub, wakuRelay } from '@waku/relay'
import { createLibp2p } from 'libp2p'
import { Inbox, until } from '../support/inbox.js'

export { chromium } from 'playwright-core'
export { default as Shh } from 'web3-shh'

const routingInfo = { pubsubTopic: '/waku/2/rs/0/0', clusterId: 0, shardId: 0 }

export function encoderFor(contentTopic, keys) {
  return (keys.symKey ? symmetric : ecies).createEncoder({ contentTopic, routingInfo, ...keys })
}

export function decoderFor(contentTopic, { symKey, privateKey }) {
  return (symKey ? symmetric : ecies).createDecoder(contentTopic, routingInfo, symKey ?? privateKey)
}

export async function jsWaku(t, address) {
  const libp2p = await createLibp2p({
    transports: [tcp()],
    connectionEncryption: [noise()],
    streamMuxers: [mplex()],
    connectionManager: { minConnections: 0 },
    services: { identify: identify(), pubsub: wakuGossipSub({ heartbeatInterval: 100 }) },
  })
  t.after(() => libp2p.stop())
  const relay = wakuRelay([routingInfo.pubsubTopic])(libp2p)
  await libp2p.dial(multiaddr(address))
  await until(() => relay.getMeshPeers(routingInfo.pubsubTopic).length > 0)
  return {
    send: (contentTopic, keys, text) => relay.send(encoderFor(contentTopic, keys), { payload: Buffer.from(text) }),
    listen(contentTopic, key) {
      const messages = new Inbox()
      relay.subscribe([decoderFor(contentTopic, key)], messages.push)
      return messages
    },
  }
}
