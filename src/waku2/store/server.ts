import { OK, type Outcome, Status } from '../exchange.js'
import type { Link } from '../link.js'
import { Requests, type ServiceOptions } from '../service.js'
import { decodeQuery, encodeResponse, STORE_PROTOCOL, type StorePage, type StoreQuery } from './wire.js'

/** All that the server knows of where messages are kept. */
export interface StoreArchive {
  query(query: StoreQuery): Promise<StorePage | 'unknown-cursor' | 'not-ready'>
}

const MAX_REQUEST_SIZE = 64 * 1024
const MAX_CONTENT_TOPICS = 100
const MAX_HASHES = 1000
// At one time, over all peers. The rest of the archive's threads and connections are left for writing.
const MAX_SEARCHES = 2
// With its answer, which may be some megabytes, until the peer has read it.
const MAX_WAITING = 8

/** Answers store queries, one at a time for each peer. */
export class StoreServer {
  readonly requests: Requests
  readonly #lines = new WeakMap<Link, { last: Promise<unknown>; waiting: number }>()
  readonly #searches = Array<Promise<unknown>>(MAX_SEARCHES).fill(Promise.resolve())
  #nextSearch = 0

  constructor(
    options: ServiceOptions,
    private readonly archive: StoreArchive,
  ) {
    this.requests = new Requests(options)
    this.requests.handle({
      protocol: STORE_PROTOCOL,
      maxSize: MAX_REQUEST_SIZE,
      serve: (request, link) => this.#serve(decodeQuery(request), link),
      encodeResponse,
    })
  }

  async #serve(query: StoreQuery, link: Link): Promise<Outcome & Partial<StorePage>> {
    if (query.contentTopics.length > MAX_CONTENT_TOPICS || query.hashes.length > MAX_HASHES)
      return {
        status: Status.badRequest,
        text: `a query names at most ${MAX_CONTENT_TOPICS} content topics and ${MAX_HASHES} hashes`,
      }
    const line = this.#lines.get(link) ?? { last: Promise.resolve(), waiting: 0 }
    this.#lines.set(link, line)
    if (line.waiting >= MAX_WAITING) return { status: Status.tooFast, text: 'too many requests' }
    line.waiting++
    const search = line.last.then(() => this.#search(query, link))
    // The ping shows that the peer reads its answers, so that they do not pile up here.
    line.last = search
      .then((page) => (typeof page !== 'string' && query.includeData ? link.ping() : undefined))
      .catch(() => {})
      .then(() => line.waiting--)
    const page = await search
    if (page === 'unknown-cursor') return { status: Status.badRequest, text: 'no message has the hash of the cursor' }
    if (page === 'not-ready')
      return { status: Status.unavailable, text: 'the archive is being indexed; try again later' }
    return { ...OK, ...page }
  }

  #search(query: StoreQuery, link: Link): ReturnType<StoreArchive['query']> {
    const turn = this.#nextSearch++ % MAX_SEARCHES
    const page = this.#searches[turn].then(() =>
      link.connection.status === 'open' ? this.archive.query(query) : { entries: [] },
    )
    this.#searches[turn] = page.catch(() => {})
    return page
  }
}
