import { randomFillSync } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import { childSpans, joinList, readWholeList } from '../../dist/base/rlp.js'
import { envelope, range, TOPIC, unixNow } from '../../test/support/data.js'
import { until } from '../../test/support/inbox.js'
import { join } from '../../test/support/legacy-peer.js'
import { sharedNow } from './measure.js'

export const DATA_SIZE = 284
export const PUBSUB_TOPIC = '/waku/2/rs/0/0'
const PER_PACKET = 100

/** Messages packets of distinct envelopes, whose data is random like a ciphertext. */
export function makePackets(count, { ttl = 100, pow = 0.002, topics = 1 } = {}) {
  const data = Buffer.alloc(DATA_SIZE)
  const sent = unixNow()
  let made = 0
  const next = () => envelope({ data: randomFillSync(data), topic: TOPIC + (made++ % topics), ttl, sent, pow }).rlp
  return range(count / PER_PACKET).map(() => joinList(range(PER_PACKET).map(next)))
}

/** As fast as the node reads. */
export async function sendPackets(peer, packets) {
  for (const packet of packets) {
    peer.send(1, packet)
    await peer.drained()
  }
}

/** So that a node that works on a timer is met at any phase. */
export const oddMoment = (index) => sleep((index * 137) % 300)

/** A peer that only counts envelopes, and notes when the last came. */
export async function joinSink(enode, { onPacket, ...options } = {}) {
  const sink = { count: 0, lastAt: 0 }
  const onMessages = (packet) => {
    for (const _ of childSpans(packet, readWholeList(packet, 'envelopes'))) sink.count++
    sink.lastAt = sharedNow()
    onPacket?.(packet)
  }
  const peer = await join(enode, { ...options, onMessages })
  return Object.assign(sink, { close: peer.close, reach: (count) => until(() => sink.count >= count, 180_000) })
}
