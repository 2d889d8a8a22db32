import { type Clock, within } from '../../base/clock.js'
import { isOnlooker } from '../../base/version.js'
import type { WakuMessage } from '../../waku2/message.js'
import type { V2Node } from '../../waku2/node.js'
import type { Bridge } from '../bridge.js'
import { LOCAL, type Sender } from '../sides.js'
import type { V2Services } from './v2-end-points.js'

/** Each says whether the message has come there. */
interface Publishing {
  toPeers: Promise<boolean>[]
  toDisk: Promise<boolean>[]
}

// go-waku waits 10 s for a lightpush's answer.
const ANSWER_TIME = 8000

function anyOf(tries: Promise<boolean>[]): Promise<boolean> {
  return Promise.any(tries.map(async (each) => (await each) || Promise.reject())).catch(() => false)
}

/** Takes a v2 message that begins here wherever a relayed one would go. */
export class Publisher {
  constructor(
    private readonly node: V2Node,
    private readonly bridge: Bridge,
    private readonly services: V2Services,
    private readonly clock: Clock,
  ) {}

  /** For the library's user. Whether a relay or a filter subscriber has it. */
  publish(message: WakuMessage, data: Uint8Array): Promise<boolean> {
    const { toPeers, toDisk } = this.#send(message, data, LOCAL)
    void anyOf(toDisk)
    return anyOf(toPeers)
  }

  /** For a light client. Whether it is safe: with one of those, in the outbox or in the store. */
  push(message: WakuMessage, data: Uint8Array, clientId: string): Promise<boolean> {
    const { toPeers, toDisk } = this.#send(message, data, { name: clientId })
    return within(this.clock, ANSWER_TIME, anyOf([...toPeers, ...toDisk]), () => false)
  }

  #send(message: WakuMessage, data: Uint8Array, from: Sender): Publishing {
    const { node, bridge } = this
    const { filter, history } = this.services
    // A client may push to several nodes, so that it has come by relay already.
    const { isNew } = node.adopt(data)
    if (isNew && from !== LOCAL) {
      node.traffic.add('received')
      node.emit('handover', message)
    }
    const subscribers = (isNew && filter?.subscribersOf(message.contentTopic)) || []
    const pushes =
      filter?.deliver(
        data,
        subscribers.map(({ link }) => link.id),
      ) ?? []
    const arrival = bridge.arrivals.fromV2(message, data, from)
    const isInOutbox = arrival === 'waits' || arrival === 'duplicate'
    const writes = [isInOutbox && bridge.outcomes.journal.flushed(), history?.take(message, data) && history.flushed()]
    return {
      toPeers: [node.publish(data), ...pushes.filter((_, index) => !isOnlooker(subscribers[index].link.client))],
      toDisk: writes.flatMap((write) => (write ? write.then(() => true) : [])),
    }
  }
}
