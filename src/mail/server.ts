import { BoundedMap } from '../base/bounded-map.js'
import { type Clock, unixSeconds } from '../base/clock.js'
import { deferred } from '../base/deferred.js'
import { attempt, causeOf, MalformedError } from '../base/errors.js'
import type { Logger } from '../base/log.js'
import { groupBySize } from '../base/rlp.js'
import { Tally } from '../base/tally.js'
import { TokenBucket } from '../base/token-bucket.js'
import { type DecryptionKey, decryptPayload } from '../envelope/payload.js'
import { CLOCK_ALLOWANCE } from '../waku0/admission.js'
import type { LegacyNode } from '../waku0/node.js'
import { Code } from '../waku0/packets.js'
import type { Peer } from '../waku0/peer.js'
import type { Session } from '../waku0/session.js'
import { type Archive, CURSOR_SIZE, type Page, type Query } from './archive.js'
import {
  type Completion,
  decodeRequestPacket,
  encodeCompletion,
  MAX_PAGE_SIZE,
  type Request,
  type RequestPacket,
} from './requests.js'

export interface MailserverOptions {
  archive: Archive
  /** The keys that a request may be encrypted for. */
  keys: readonly DecryptionKey[]
  /** For each peer; 0 for no limit. */
  requestsPerSecond: number
  clock: Clock
  log: Logger
}

/** One peer's requests. */
interface Line {
  last: Promise<void>
  waiting: number
  /** Ends the wait for the rate limit. */
  stopWaiting?(): void
}

const MAX_WAITING = 32
// Room for the most topics, and padding.
const MAX_REQUEST_SIZE = 64 * 1024
// At one time, over all peers. The rest of the store's threads and connections are left for writing.
const MAX_SEARCHES = 2
const READ_SIZE = 256 * 1024

/** Answers history requests, one at a time for each peer. */
export class Mailserver {
  readonly requests = new Tally(['served', 'invalid', 'rate-limited', 'failed'])
  readonly #lines = new WeakMap<Peer, Line>()
  /** By node id, so that connecting again gains nothing. */
  readonly #rates = new BoundedMap<string, TokenBucket>(10_000)
  readonly #searches = Array<Promise<unknown>>(MAX_SEARCHES).fill(Promise.resolve())
  #nextSearch = 0

  constructor(
    node: LegacyNode,
    private readonly options: MailserverOptions,
  ) {
    node.on('p2pRequest', (rlp, peer, session) => this.#onRequest(rlp, peer, session))
  }

  #lineOf(peer: Peer): Line {
    const known = this.#lines.get(peer)
    if (known !== undefined) return known
    const line: Line = { last: Promise.resolve(), waiting: 0 }
    this.#lines.set(peer, line)
    void peer.connection.ended.then(() => line.stopWaiting?.())
    return line
  }

  #onRequest(rlp: Buffer, peer: Peer, session: Session): void {
    if (rlp.length > MAX_REQUEST_SIZE)
      throw new MalformedError(`expected a P2P Request of at most ${MAX_REQUEST_SIZE} bytes`)
    const packet = decodeRequestPacket(rlp)
    const line = this.#lineOf(peer)
    if (line.waiting >= MAX_WAITING) {
      this.#refuse(peer, session, packet.id, 'rate-limited', 'rate limit exceeded')
      return
    }
    line.waiting++
    line.last = line.last
      .then(() => this.#serve(packet, peer, session))
      .catch((error: unknown) => {
        if (!peer.connection.isOpen) return
        this.options.log.error('cannot read the archive', { cause: causeOf(error) })
        // The cause may name paths and hosts, which are not the peer's business.
        this.#refuse(peer, session, packet.id, 'failed', 'the archive failed')
      })
      .finally(() => line.waiting--)
  }

  #refuse(
    peer: Peer,
    session: Session,
    id: Buffer,
    outcome: 'invalid' | 'rate-limited' | 'failed',
    error: string,
  ): void {
    this.requests.add(outcome)
    this.options.log.info('refused a history request', { peer: peer.id.slice(0, 16), reason: outcome, detail: error })
    // Nim hangs up on an error's string, and would take a list for the end of history. Its request times out.
    if (peer.implementation !== 'nim')
      peer.sender.enqueue(session, Code.requestComplete, encodeCompletion({ id, error }))
  }

  #open(data: Buffer): Buffer {
    for (const key of this.options.keys) {
      const opened = decryptPayload(data, key)
      if (opened !== undefined) return opened.payload
    }
    throw new MalformedError("expected it encrypted with the mailserver's password")
  }

  async #waitForTurn(peer: Peer): Promise<void> {
    const { clock, requestsPerSecond } = this.options
    if (requestsPerSecond === 0) return
    const rate = this.#rates.getOrCreate(
      peer.id,
      () => new TokenBucket(clock, requestsPerSecond, Math.max(1, requestsPerSecond)),
    )
    rate.take(1)
    const line = this.#lineOf(peer)
    if (rate.delay() === 0) return
    // A race with the end of the connection would leave a little memory on it each time.
    const turn = deferred()
    const cancel = clock.after(rate.delay(), turn.resolve)
    line.stopWaiting = turn.resolve
    await turn.promise.finally(cancel)
  }

  async #serve(packet: RequestPacket, peer: Peer, session: Session): Promise<void> {
    if (peer.connection.isOpen) await this.#waitForTurn(peer)
    if (!peer.connection.isOpen) return
    const request = attempt((): Request => {
      const { form, query } = packet.read((data) => this.#open(data))
      const upper = query.upper || unixSeconds(this.options.clock) + CLOCK_ALLOWANCE
      if (query.lower > upper)
        throw new MalformedError(
          `expected a range whose lower bound is not above its upper (${query.lower} > ${upper})`,
        )
      return { form, query: { ...query, upper, limit: Math.min(query.limit || MAX_PAGE_SIZE, MAX_PAGE_SIZE) } }
    })
    if (request instanceof MalformedError) {
      this.#refuse(peer, session, packet.id, 'invalid', `request is invalid: ${request.message}`)
      return
    }
    let page = await this.#sendPage(request.query, peer, session)
    // go-ethereum knows no cursor, and expects the whole range.
    while (request.form === 'geth' && page.cursor !== undefined && peer.connection.isOpen) {
      await this.#waitForTurn(peer)
      page = await this.#sendPage({ ...request.query, cursor: page.cursor }, peer, session)
    }
    const completion: Completion = { id: packet.id, ...page }
    this.requests.add('served')
    await peer.send(Code.requestComplete, encodeCompletion(completion, request.form), session)
  }

  #find(query: Query, peer: Peer): Promise<Page> {
    const turn = this.#nextSearch++ % MAX_SEARCHES
    const search = async (): Promise<Page> =>
      peer.connection.isOpen ? this.options.archive.find(query) : { entries: [] }
    const page = this.#searches[turn].then(search)
    this.#searches[turn] = page.catch(() => {})
    return page
  }

  async #sendPage(query: Query, peer: Peer, session: Session): Promise<{ lastHash: Buffer; cursor?: Buffer }> {
    const { archive } = this.options
    const { entries, cursor } = await this.#find(query, peer)
    for (const group of groupBySize(entries, ({ size }) => size, READ_SIZE)) {
      const envelopes = await archive.read(group.map(({ key }) => key))
      await peer.sendDirect(
        envelopes.filter((rlp) => peer.takes(rlp)),
        session,
      )
    }
    return { lastHash: entries.at(-1)?.key.subarray(4, CURSOR_SIZE) ?? Buffer.alloc(32), cursor }
  }
}
