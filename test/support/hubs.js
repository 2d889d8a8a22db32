// The far ends of the delivery tests. Each counts what it takes as new, and can be made to go away.
import { envelope, range, wakuMessage } from './data.js'
import { Inbox, until } from './inbox.js'
import { legacyNode } from './nodes.js'
import { tcpProxy } from './proxy.js'
import { PUBSUB_TOPIC, v2Peer } from './v2-peer.js'

export const numbered = (word, count) => range(count).map((index) => `${word} ${index}`)
export const textsOf = (peer) => peer.envelopes.items.map(({ data }) => String(data))
export const waiting = (bridge) => bridge.status().bridge.outbox.messages
export const transfers = (bridge) => Object.values(bridge.status().bridge.transfers)
export const allReady = (...bridges) =>
  until(() => bridges.every((bridge) => bridge.status().ready)).catch(() => {
    throw new Error(`not ready: ${bridges.flatMap((bridge) => bridge.status().problems).join('; ')}`)
  })
export const allIdle = (...bridges) => until(() => bridges.every((bridge) => waiting(bridge) === 0))

export async function legacyHub(t, shaping, options) {
  const node = await legacyNode(t, options)
  const envelopes = new Inbox()
  node.on('envelope', (arrived, origin) => origin === 'peer' && envelopes.push(arrived))
  const post = (texts, fields) => texts.map((data) => node.post(envelope({ data, ...fields })))
  return { node, envelopes, post, link: await tcpProxy(t, node.enode, shaping) }
}

export async function v2Hub(t, shaping, options) {
  const peer = await v2Peer(t, undefined, options)
  return {
    ...peer,
    link: await tcpProxy(t, peer.address, shaping),
    async post(texts, fields) {
      await until(() => peer.relay.getSubscribers(PUBSUB_TOPIC).length > 0)
      for (const payload of texts) await peer.publish(wakuMessage({ payload, ...fields }))
    },
  }
}

/** As in go-waku, what overflows the queue for validation is dropped, and not marked as seen. */
export function limitValidationQueue({ relay }, size, perMs) {
  const handle = relay.handleReceivedRpc.bind(relay)
  const counts = { dropped: 0 }
  let [queued, at] = [0, performance.now()]
  relay.handleReceivedRpc = (from, rpc) => {
    queued = Math.max(0, queued - (performance.now() - at) * perMs)
    at = performance.now()
    const messages = rpc.messages.filter(() => queued < size && ++queued)
    counts.dropped += rpc.messages.length - messages.length
    return handle(from, { ...rpc, messages })
  }
  return counts
}
