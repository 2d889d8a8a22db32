import { type Clock, within } from '../../base/clock.js'
import { isOnlooker } from '../../base/version.js'
import type { Link } from '../../waku2/link.js'
import type { Published } from '../../waku2/message.js'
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
  publish(published: Published): Promise<boolean> {
    this.bridge.arrivals.fromV2(published.message, published.data, LOCAL, published.pubsubTopic)
    this.services.history?.take(published)
    return anyOf(this.#sendToPeers(published, this.#subscribersFor(published)))
  }

  /** For a light client. Whether it is safe: with one of those, in the outbox, or where no relay is expected in the store. */
  async push(published: Published, clientId: string): Promise<boolean> {
    const { node, bridge } = this
    const { pubsubTopic, message, data } = published
    const { filter, history } = this.services
    const subscribers = this.#subscribersFor(published)
    if (subscribers !== undefined) node.onHandover(pubsubTopic, message)
    const arrival = bridge.arrivals.fromV2(message, data, { name: clientId }, pubsubTopic)
    const storeCounts = !bridge.ways.v1_to_v2.roster.awaitsRelay && arrival !== 'outbox-full'
    const writes = [
      (arrival === 'waits' || arrival === 'duplicate') && bridge.outcomes.journal.flushed(),
      storeCounts && history?.take(published) && history.flushed(),
    ].flatMap((write) => (write ? write.then(() => true) : []))
    const others = subscribers?.filter(({ id }) => id !== clientId)
    const isSafe = await within(
      this.clock,
      ANSWER_TIME,
      anyOf([...this.#sendToPeers(published, others), ...writes]),
      () => false,
    )
    // After a refusal js-waku sends new copies, so a refused one is neither shown to it nor stored.
    if (isSafe && subscribers?.some(({ id }) => id === clientId)) filter?.deliver(published, [clientId])
    if (isSafe && !storeCounts) history?.take(published)
    return isSafe
  }

  /** Undefined if they have had it: a client may push to several nodes, so that it has come by relay already. */
  #subscribersFor({ pubsubTopic, message: { contentTopic }, data }: Published): Link[] | undefined {
    if (!this.node.relay.adopt(data, pubsubTopic).isNew) return undefined
    return this.services.filter?.subscribersOf({ pubsubTopic, contentTopic }).map(({ link }) => link) ?? []
  }

  #sendToPeers(published: Published, subscribers: readonly Link[] = []): Promise<boolean>[] {
    const pushes =
      this.services.filter?.deliver(
        published,
        subscribers.map(({ id }) => id),
      ) ?? []
    return [
      this.node.publish(published.data, published.pubsubTopic),
      ...pushes.filter((_, index) => !isOnlooker(subscribers[index].client)),
    ]
  }
}
