import { randomFillSync } from 'node:crypto'
import { childSpans, joinList, readWholeList } from '../../dist/base/rlp.js'
import { envelope, range, unixNow } from '../../test/support/data.js'
import { until } from '../../test/support/inbox.js'
import { join } from '../../test/support/legacy-peer.js'

export const DATA_SIZE = 284
const PER_PACKET = 100

/** Messages packets of distinct envelopes, whose data is random like a ciphertext. */
export function makePackets(count, { ttl = 100, pow = 0.002 } = {}) {
  const data = Buffer.alloc(DATA_SIZE)
  const sent = unixNow()
  return range(count / PER_PACKET).map(() =>
    joinList(range(PER_PACKET).map(() => envelope({ data: randomFillSync(data), ttl, sent, pow }).rlp)),
  )
}

/** As fast as the node reads. */
export async function sendPackets(peer, packets) {
  for (const packet of packets) {
    peer.send(1, packet)
    await peer.drained()
  }
}

/** A peer that only counts envelopes, and notes when the last came. */
export async function joinSink(enode, options) {
  const sink = { count: 0, lastAt: 0 }
  const onMessages = (packet) => {
    for (const _ of childSpans(packet, readWholeList(packet, 'envelopes'))) sink.count++
    sink.lastAt = performance.now()
  }
  const peer = await join(enode, { ...options, onMessages })
  return Object.assign(sink, { close: peer.close, reach: (count) => until(() => sink.count >= count, 180_000) })
}
