// What the servers of filter, lightpush and store have in common.
import { BoundedMap } from '../base/bounded-map.js'
import type { Clock } from '../base/clock.js'
import { causeOf, MalformedError } from '../base/errors.js'
import type { Logger } from '../base/log.js'
import { Tally } from '../base/tally.js'
import { TokenBucket } from '../base/token-bucket.js'
import { answer, idOf, type Outcome, Status } from './exchange.js'
import type { Frame } from './frames.js'
import type { Link } from './link.js'
import type { V2Node } from './node.js'

export interface ServiceOptions {
  node: V2Node
  clock: Clock
  log: Logger
  /** Requests a second from each peer; 0 for no limit. */
  rateLimit: number
}

export interface Handler<Result extends Outcome> {
  protocol: string
  maxSize: number
  /** Throws a MalformedError for a request that cannot be read. */
  serve(request: Buffer, link: Link): Promise<Result> | Result
  encodeResponse(id: string, result: Result | Outcome): Uint8Array
}

// A peer may use this many seconds of its rate at once.
const BURST_SECONDS = 10
// Of one peer. Each may hold a message of the largest size.
const MAX_OPEN = 128

function nameOf(status: number): 'served' | 'rate-limited' | 'failed' | 'refused' {
  if (status === Status.ok) return 'served'
  return status === Status.tooFast ? 'rate-limited' : status >= Status.failed ? 'failed' : 'refused'
}

/** Applies a service's limits on size and rate, answers what fails with a status, and counts. */
export class Requests {
  readonly counts = new Tally(['served', 'refused', 'rate-limited', 'failed'])
  /** By peer id, so that connecting again gains nothing. */
  readonly #rates = new BoundedMap<string, TokenBucket>(10_000)
  readonly #open = new WeakMap<Link, { count: number }>()

  constructor(private readonly options: ServiceOptions) {}

  handle<Result extends Outcome>(handler: Handler<Result>): void {
    this.options.node.handle(handler.protocol, (stream, link) =>
      answer(stream, { maxSize: handler.maxSize, account: link.account }, async (request) => {
        const result = await this.#serve(handler, request, link)
        this.counts.add(nameOf(result.status))
        return handler.encodeResponse(idOf(request.bytes), result)
      }),
    )
  }

  async #serve<Result extends Outcome>(
    handler: Handler<Result>,
    request: Frame,
    link: Link,
  ): Promise<Result | Outcome> {
    const open = this.#open.get(link) ?? { count: 0 }
    this.#open.set(link, open)
    if (open.count >= MAX_OPEN || !this.#isWithinRate(link))
      return { status: Status.tooFast, text: 'too many requests' }
    if (request.isTooLarge) return { status: Status.tooLarge, text: `a request has at most ${handler.maxSize} bytes` }
    open.count++
    try {
      await link.identified
      if (link.dropped !== undefined) return { status: Status.unavailable, text: link.dropped }
      return await handler.serve(request.bytes, link)
    } catch (error) {
      if (error instanceof MalformedError) return { status: Status.badRequest, text: error.message }
      this.options.log.error("cannot serve a light client's request", {
        protocol: handler.protocol,
        cause: causeOf(error),
      })
      // The cause may name paths and hosts, which are not the peer's business.
      return { status: Status.failed, text: 'the server has failed' }
    } finally {
      open.count--
    }
  }

  #isWithinRate({ id }: Link): boolean {
    const { clock, rateLimit } = this.options
    if (rateLimit === 0) return true
    const rate = this.#rates.getOrCreate(
      id,
      () => new TokenBucket(clock, rateLimit, Math.max(1, BURST_SECONDS * rateLimit)),
    )
    if (rate.delay(1) > 0) return false
    rate.take(1)
    return true
  }
}
