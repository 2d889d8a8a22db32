import { type Clock, within } from '../../base/clock.js'
import { isOnlooker } from '../../base/version.js'
import type { Link } from '../../waku2/link.js'
import type { WakuMessage } from '../../waku2/message.js'
import type { V2Node } from '../../waku2/node.js'
import type { Bridge } from '../bridge.js'
import { LOCAL } from '../sides.js'
import type { V2Services } from './v2-end-points.js'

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
    this.bridge.arrivals.fromV2(message, data, LOCAL)
    this.services.history?.take(message, data)
    return anyOf(this.#sendToPeers(data, this.#subscribersFor(message, data)))
  }

  /** For a light client. Whether it is safe: with one of those, in the outbox, or where no relay is expected in the store. */
  async push(message: WakuMessage, data: Uint8Array, clientId: string): Promise<boolean> {
    const { node, bridge } = this
    const { filter, history } = this.services
    const subscribers = this.#subscribersFor(message, data)
    if (subscribers !== undefined) {
      node.traffic.add('received')
      node.emit('handover', message)
    }
    const arrival = bridge.arrivals.fromV2(message, data, { name: clientId })
    const storeCounts = !bridge.ways.v1_to_v2.roster.awaitsRelay && arrival !== 'outbox-full'
    const writes = [
      (arrival === 'waits' || arrival === 'duplicate') && bridge.outcomes.journal.flushed(),
      storeCounts && history?.take(message, data) && history.flushed(),
    ].flatMap((write) => (write ? write.then(() => true) : []))
    const others = subscribers?.filter(({ id }) => id !== clientId)
    const isSafe = await within(
      this.clock,
      ANSWER_TIME,
      anyOf([...this.#sendToPeers(data, others), ...writes]),
      () => false,
    )
    // After a refusal js-waku sends new copies, so a refused one is neither shown to it nor stored.
    if (isSafe && subscribers?.some(({ id }) => id === clientId)) filter?.deliver(data, [clientId])
    if (isSafe && !storeCounts) history?.take(message, data)
    return isSafe
  }

  /** Undefined if they have had it: a client may push to several nodes, so that it has come by relay already. */
  #subscribersFor(message: WakuMessage, data: Uint8Array): Link[] | undefined {
    if (!this.node.adopt(data).isNew) return undefined
    return this.services.filter?.subscribersOf(message.contentTopic).map(({ link }) => link) ?? []
  }

  #sendToPeers(data: Uint8Array, subscribers: readonly Link[] = []): Promise<boolean>[] {
    const pushes =
      this.services.filter?.deliver(
        data,
        subscribers.map(({ id }) => id),
      ) ?? []
    return [this.node.publish(data), ...pushes.filter((_, index) => !isOnlooker(subscribers[index].client))]
  }
}
