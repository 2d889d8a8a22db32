import { hex0x } from '../base/bytes.js'
import { Alarm, type Clock, sleep, unixSeconds } from '../base/clock.js'
import { deferred } from '../base/deferred.js'
import { UserError } from '../base/errors.js'
import { joinList } from '../base/rlp.js'
import { printable } from '../base/text.js'
import { bloomOf, fullBloom } from '../envelope/bloom.js'
import type { Envelope } from '../envelope/envelope.js'
import { encryptPayload } from '../envelope/payload.js'
import type { Sealer } from '../envelope/sealer.js'
import type { Topic } from '../envelope/topic.js'
import { CLOCK_ALLOWANCE } from '../waku0/admission.js'
import type { LegacyNode } from '../waku0/node.js'
import { Code } from '../waku0/packets.js'
import type { Peer } from '../waku0/peer.js'
import {
  type Completion,
  decodeCompletion,
  encodeRequestPayload,
  MAX_PAGE_SIZE,
  MAX_REQUEST_TOPICS,
  type SealedForm,
} from './requests.js'

export const DEFAULT_MAILSERVER_PASSWORD = 'status-offline-inbox'

export interface HistoryRequest {
  /** The mailserver's key. Without it, the request is encrypted for the server's node key, which status-go takes too. */
  symKey?: Uint8Array
  /** Unix seconds; by default the last 24 hours. */
  from?: number
  to?: number
  /** By default all. */
  topics?: readonly Topic[]
  /** The size of a page; 1,000 by default. */
  limit?: number
  cursor?: Buffer
  /** By default, chosen by the server's client name. */
  form?: SealedForm
  /** How many seconds the server may be silent; 10 by default. */
  timeout?: number
  /** Gives the request up. */
  signal?: AbortSignal
  onEnvelope?(envelope: Envelope): void
  /** Hears the id of each try, as it goes out. */
  onSent?(requestId: Buffer): void
}

export interface HistoryPage {
  requestId: Buffer
  envelopes: number
  lastHash?: Buffer
  /** Present if there is a next page. */
  cursor?: Buffer
}

/** How far back a request reaches by default, in seconds. */
export const DAY = 86_400
const REQUEST_TTL = 10
// For a server that is asked in go-ethereum's form, but does not answer in order as that does.
const GETH_QUIET = 2000
// status-go refuses a request that comes too soon after the last, and does not say when to come back.
const RATE_LIMIT_PATIENCE = 5 * 60_000
const SHORTEST_PAUSE = 500
const LONGEST_PAUSE = 5000

function formsFor(peer: Peer): SealedForm[] {
  if (peer.implementation === 'go-ethereum') return ['geth']
  return peer.implementation === 'nim' ? ['spec'] : ['status-go', 'status-go-2019', 'spec']
}

/**
 * go-ethereum sends no Request Complete. But it takes its next packet only once it has answered the request, however
 * long its search takes, and reads no Ping before that.
 */
async function endOfAnswer(peer: Peer): Promise<boolean> {
  await peer.send(Code.messages, joinList([]))
  return peer.connection.ping()
}

/** Asks mailservers for history. What comes back is also emitted by the node, as P2P Messages. */
export class HistoryClient {
  /** P2P Messages name no request, so a peer gets one at a time. */
  readonly #lastRequest = new WeakMap<Peer, Promise<unknown>>()

  /** status-go refuses a request that is not signed. */
  constructor(
    private readonly node: LegacyNode,
    private readonly signingKey: Buffer,
    private readonly sealer: Sealer,
    private readonly clock: Clock,
  ) {}

  /** Fetches one page, and trusts the peer from then on. */
  request(peer: Peer, request: HistoryRequest): Promise<HistoryPage> {
    const page = (this.#lastRequest.get(peer) ?? Promise.resolve()).then(() => this.#tryForms(peer, request))
    this.#lastRequest.set(
      peer,
      page.catch(() => {}),
    )
    return page
  }

  async #tryForms(peer: Peer, request: HistoryRequest): Promise<HistoryPage> {
    if ((request.topics?.length ?? 0) > MAX_REQUEST_TOPICS)
      throw new UserError(`a history request names at most ${MAX_REQUEST_TOPICS} topics`)
    this.node.trust(peer.id)
    const forms = request.form === undefined ? formsFor(peer) : [request.form]
    for (let waited = 0; ; ) {
      const { completion, envelopes } = await this.#exchange(peer, request, forms[0])
      if (!('error' in completion))
        return { requestId: completion.id, envelopes, lastHash: completion.lastHash, cursor: completion.cursor }
      if (/rate limit/i.test(completion.error) && waited < RATE_LIMIT_PATIENCE) {
        const pause = Math.min(LONGEST_PAUSE, Math.max(SHORTEST_PAUSE, waited / 4))
        waited += pause
        await sleep(this.clock, pause)
        continue
      }
      // An older status-go says that it cannot decode a newer form.
      if (forms.shift() && forms.length > 0 && /failed to decode|undersized/i.test(completion.error)) continue
      throw new UserError(`the mailserver refused request ${hex0x(completion.id)}: ${printable(completion.error)}`)
    }
  }

  #seal(peer: Peer, request: HistoryRequest, form: SealedForm): Promise<Envelope> {
    const now = unixSeconds(this.clock)
    const {
      to: upper = now + CLOCK_ALLOWANCE,
      from: lower = Math.max(0, upper - DAY),
      topics = [],
      limit = MAX_PAGE_SIZE,
      cursor,
    } = request
    const query = { lower, upper, topics, limit, cursor, bloom: topics.length > 0 ? bloomOf(topics) : fullBloom() }
    const data = encryptPayload(
      encodeRequestPayload(query, form),
      request.symKey ? { symKey: request.symKey } : { publicKey: Buffer.from(peer.id, 'hex') },
      { signWith: this.signingKey },
    )
    return this.sealer.seal(
      { expiry: now + REQUEST_TTL, ttl: REQUEST_TTL, topic: 0, data },
      { pow: peer.session?.terms?.pow ?? 0 },
    )
  }

  async #exchange(
    peer: Peer,
    request: HistoryRequest,
    form: SealedForm,
  ): Promise<{ completion: Completion; envelopes: number }> {
    const { topics = [], timeout = 10, signal } = request
    const envelope = await this.#seal(peer, request, form)
    signal?.throwIfAborted()
    const id = envelope.hash
    const done = deferred<Completion>()
    let envelopes = 0
    let isAnswered = false
    const silence = new Alarm(this.clock, () => {
      if (isAnswered) done.resolve({ id, lastHash: Buffer.alloc(32) })
      else
        done.reject(
          new UserError(`request ${hex0x(id)} timed out: no answer in ${timeout} s; the peer may not be a mailserver`),
        )
    })
    let isOver = false
    const listen = (): void => {
      silence.clear()
      if (!isOver) silence.set(isAnswered ? GETH_QUIET : timeout * 1000)
    }
    const onMessage = (found: Envelope, from: Peer): void => {
      if (from !== peer) return
      listen()
      // Some servers go by the bloom alone.
      if (topics.length > 0 && !topics.includes(found.topic)) return
      envelopes++
      request.onEnvelope?.(found)
    }
    const onComplete = (rlp: Buffer, from: Peer): void => {
      const completion = from === peer ? decodeCompletion(rlp) : undefined
      if (completion?.id.equals(id)) done.resolve(completion)
    }
    const onPeers = (): void => {
      if (!peer.connection.isOpen) done.reject(new UserError(`the mailserver disconnected during request ${hex0x(id)}`))
    }
    const onAbort = (): void => done.reject(signal?.reason)
    signal?.addEventListener('abort', onAbort)
    this.node.on('p2pMessage', onMessage).on('requestComplete', onComplete).on('peers', onPeers)
    listen()
    peer.send(Code.p2pRequest, envelope.rlp).catch(done.reject)
    if (form === 'geth')
      endOfAnswer(peer).then((hasCome) => {
        isAnswered = hasCome
        listen()
      }, done.reject)
    request.onSent?.(id)
    try {
      return { completion: await done.promise, envelopes }
    } finally {
      isOver = true
      signal?.removeEventListener('abort', onAbort)
      silence.clear()
      this.node.off('p2pMessage', onMessage).off('requestComplete', onComplete).off('peers', onPeers)
    }
  }
}
