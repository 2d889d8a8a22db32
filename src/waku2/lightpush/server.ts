import { EMPTY } from '../../base/bytes.js'
import { MalformedError } from '../../base/errors.js'
import { Decoded, encode } from '../codec.js'
import { OK, type Outcome, Status } from '../exchange.js'
import type { Link } from '../link.js'
import { decodeWakuMessage, encodeWakuMessage, type Published } from '../message.js'
import { Requests, type ServiceOptions } from '../service.js'
import { reasonNotToPublish } from '../sharding.js'
import { LIGHTPUSH_V2, LIGHTPUSH_V3, REQUEST_V2, REQUEST_V3, RESPONSE_V2, RESPONSE_V3, RPC_V2 } from './wire.js'

export interface LightpushOptions extends ServiceOptions {
  /** Resolves with whether the message is safe with somebody. */
  publish(published: Published, from: Link): Promise<boolean>
  /** For a request that names none. */
  pubsubTopicFor(contentTopic: string): string
}

// For the request's id and the pubsub topic.
const REQUEST_OVERHEAD = 1024

/** Publishes messages for light clients, on both versions of the protocol. */
export class LightpushServer {
  readonly requests: Requests

  constructor(private readonly options: LightpushOptions) {
    const { node } = options
    const maxSize = node.maxMessageSize + REQUEST_OVERHEAD
    this.requests = new Requests(options)
    this.requests.handle({
      protocol: LIGHTPUSH_V3,
      maxSize,
      serve: (request, link) => this.#serve(new Decoded(REQUEST_V3, request), link),
      encodeResponse: (id, { status, text }) =>
        // nwaku takes a count of 0 for a failure.
        encode(RESPONSE_V3, {
          id,
          status,
          text,
          relayPeerCount: status === Status.ok ? Math.max(1, node.subscribers.length) : undefined,
        }),
    })
    this.requests.handle({
      protocol: LIGHTPUSH_V2,
      maxSize,
      serve: (request, link) =>
        this.#serve(new Decoded(REQUEST_V2, new Decoded(RPC_V2, request).bytes('request') ?? EMPTY), link),
      encodeResponse: (id, { status, text }) =>
        encode(RPC_V2, { id, response: encode(RESPONSE_V2, { isSuccess: status === Status.ok, text }) }),
    })
  }

  async #serve(request: Decoded, link: Link): Promise<Outcome> {
    const { node, clock, publish, pubsubTopicFor } = this.options
    let data: Uint8Array | undefined = request.bytes('message')
    if (data === undefined) throw new MalformedError('expected a message')
    const message = decodeWakuMessage(data)
    const [pubsubTopic, served] = [
      request.text('pubsubTopic') || pubsubTopicFor(message.contentTopic),
      node.network.pubsubTopics,
    ]
    if (!served.includes(pubsubTopic))
      return { status: Status.notServed, text: `only ${served.slice(0, 16).join(' or ')} is served here` }
    // As nwaku does, since store nodes keep no message without one.
    if (!message.timestamp) {
      message.timestamp = BigInt(Math.floor(clock.now())) * 1_000_000n
      data = encodeWakuMessage(message)
    }
    const flaw = reasonNotToPublish(node.network, { pubsubTopic, message, data }, clock.now())
    if (flaw !== undefined) return { status: Status.badRequest, text: flaw }
    if (!node.fits(data.length))
      return { status: Status.tooLarge, text: `a message has at most ${node.maxMessageSize} bytes, with its frame` }
    return (await publish({ pubsubTopic, message, data }, link))
      ? OK
      : { status: Status.unavailable, text: 'no relay peer or other recipient has the message' }
  }
}
