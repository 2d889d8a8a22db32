import { EventEmitter } from 'node:events'
import type { Enode, NodeId } from '../address/enode.js'
import { type Clock, unixSeconds } from '../base/clock.js'
import { UserError } from '../base/errors.js'
import type { Logger } from '../base/log.js'
import type { Envelope } from '../envelope/envelope.js'
import type { Connection } from '../rlpx/connection.js'
import { capabilityName, type Hello, type SharedProtocol } from '../rlpx/p2p.js'
import { RlpxServer } from '../rlpx/server.js'
import { Accounting } from './accounting.js'
import type { Admission, AdmissionRules, RefusalReason } from './admission.js'
import { DIALECTS, type Dialect } from './dialects/index.js'
import type { Progress } from './follower.js'
import { DEFAULT_LEGACY_LIMITS, type LegacyLimits } from './limits.js'
import type { Origin, Reader } from './local.js'
import { EVERYTHING, NO_LIMITS, type RateLimits } from './options.js'
import { Peer, type PeerHost } from './peer.js'
import { RateLimiter } from './rate-limits.js'
import { Relay } from './relay.js'
import { Requirements } from './requirements.js'
import type { Session } from './session.js'

export interface LegacyNodeOptions {
  key: Buffer
  clock: Clock
  log: Logger
  /** Our PoW requirement. */
  pow: number
  /** Our name in Hello, if it is not the daemon's. */
  client?: string
  /** All three by default. */
  dialects?: readonly Dialect[]
  /** Off by default. */
  light?: boolean
  /** Announces only the topics that local users want. Off by default. */
  selective?: boolean
  /** On by default. */
  confirmations?: boolean
  packetLimits?: RateLimits
  byteLimits?: RateLimits
  /** Addresses and node ids that no rate limit applies to. */
  rateLimitExempt?: readonly string[]
  /** In seconds; 60 by default. */
  accountingEpoch?: number
  limits?: Partial<LegacyLimits>
}

export interface LegacyNodeEvents {
  /** A new envelope is in the pool. Its bytes are a view of their packet: copy what is to be kept. */
  envelope: [envelope: Envelope, origin: Origin, peer: Peer | undefined]
  /** About an envelope that began here, by its key. */
  progress: [key: string, progress: Progress, detail: string | undefined, peer: Peer]
  /** A peer has sent us an envelope that began here. */
  echo: [envelope: Envelope, peer: Peer]
  /** An envelope that began here has left the pool. */
  gone: [key: string]
  refusal: [envelope: Envelope, reason: RefusalReason, peer: Peer]
  /** From another bridge. A listener's MalformedError ends the connection. */
  notes: [rlp: Buffer, peer: Peer]
  /** A peer or a local reader came or went, or a peer changed its terms. */
  peers: []
  p2pMessage: [envelope: Envelope, peer: Peer]
  p2pRequest: [rlp: Buffer, peer: Peer, session: Session]
  requestComplete: [rlp: Buffer, peer: Peer]
}

const MAX_TRUSTED = 1000

/** The legacy node: waku/0, waku/1 and shh/6 over one pool. */
export class LegacyNode extends EventEmitter<LegacyNodeEvents> {
  readonly server: RlpxServer<Dialect>
  readonly relay: Relay
  readonly requirements: Requirements
  readonly accounting: Accounting
  /** How often a peer was held back by our rate limits. */
  rateLimited = 0
  /** Set by a bridge, before there are peers. */
  takesNotes = false
  readonly limits: LegacyLimits
  readonly #rateLimiter: RateLimiter
  readonly #trusted = new Set<NodeId>()

  constructor(private readonly options: LegacyNodeOptions) {
    super()
    this.setMaxListeners(0)
    const {
      key,
      clock,
      log,
      pow,
      light = false,
      confirmations = true,
      packetLimits = NO_LIMITS,
      byteLimits = NO_LIMITS,
    } = options
    const limits = { ...DEFAULT_LEGACY_LIMITS, ...options.limits }
    this.limits = limits
    this.#rateLimiter = new RateLimiter({ packetLimits, byteLimits }, new Set(options.rateLimitExempt), clock)
    this.accounting = new Accounting(clock, options.accountingEpoch ?? 60)
    const terms = { pow, light, confirmations, packetLimits, byteLimits }
    this.requirements = new Requirements(
      terms,
      options.selective ?? false,
      limits.maxEnvelopeSize,
      clock,
      (changes) => {
        for (const peer of this.relay.peers) peer.announce(changes)
      },
    )
    this.relay = new Relay(limits.maxPoolSize, clock, log, {
      onEnvelope: (envelope, origin, peer) => this.emit('envelope', envelope, origin, peer),
      onGone: (gone) => this.emit('gone', gone),
      onEcho: (envelope, peer) => this.emit('echo', envelope, peer),
      onRefusal: (envelope, reason, peer) => this.emit('refusal', envelope, reason, peer),
    })
    const onConnection = this.#addPeer.bind(this)
    this.server = new RlpxServer({
      key,
      client: options.client,
      onStaticPeers: () => this.emit('peers'),
      protocols: options.dialects ?? DIALECTS,
      limits,
      clock,
      log,
      onConnection,
    })
  }

  /** The peers that have sent their Status. */
  get peers(): Peer[] {
    return [...this.relay.peers].filter((peer) => peer.session !== undefined && peer.connection.isOpen)
  }

  /** What an envelope must pass to be posted here. */
  get postingRules(): AdmissionRules {
    return { minPow: this.requirements.terms.pow, maxSize: this.requirements.maxEnvelopeSize, interests: [EVERYTHING] }
  }

  /** Stops reading from peers, and sends them what is in hand. */
  async finish(): Promise<void> {
    for (const peer of this.relay.peers) peer.connection.pause()
    await this.relay.stored()?.catch(() => {})
    this.relay.flush()
  }

  async stop(): Promise<void> {
    this.relay.stop()
    await this.server.stop()
  }

  peer(id: NodeId): Peer {
    const peer = this.peers.find((candidate) => candidate.id === id)
    if (peer === undefined) throw new UserError(`peer ${id.slice(0, 16)}… is not connected`)
    return peer
  }

  /** Dials once, unless the peer is connected. */
  async connect(enode: Enode): Promise<Peer> {
    if (!this.peers.some(({ id }) => id === enode.id)) await this.server.dial(enode)
    return this.peer(enode.id)
  }

  /** Only trusted peers may send P2P Messages and Request Complete. */
  trust(id: NodeId): void {
    if (this.#trusted.size >= MAX_TRUSTED && !this.#trusted.has(id))
      throw new UserError(`at most ${MAX_TRUSTED} peers can be trusted`)
    this.#trusted.add(id)
  }

  isTrusted(id: NodeId): boolean {
    return this.#trusted.has(id)
  }

  setReader(reader: Reader, reading: boolean): void {
    if (reading) this.relay.readers.add(reader)
    else this.relay.readers.delete(reader)
    this.emit('peers')
  }

  /** Puts a local user's envelope into the pool. */
  post(envelope: Envelope): Admission {
    return this.relay.post(envelope, 'local', this.postingRules)
  }

  /** Resolves when a posted envelope would survive a crash, wherever it is to be stored. */
  async kept(envelope: Envelope): Promise<void> {
    const { pool } = this.relay
    const slot = pool.slotOf(envelope)
    if (slot !== undefined && pool.unkept.has(slot))
      throw new UserError('the envelope is relayed, but the outbox or the archive has no room for it')
    await this.relay.stored()
  }

  #addPeer(connection: Connection, hello: Hello, shared: SharedProtocol<Dialect>[]): void {
    const peer: Peer = new Peer(
      connection,
      hello,
      shared,
      this.#hostFor(connection, () => peer),
    )
    this.relay.peers.add(peer)
    void connection.ended.then(() => {
      peer.stop()
      this.relay.peers.delete(peer)
      this.emit('peers')
    })
    peer.start()
  }

  #hostFor(connection: Connection, peer: () => Peer): PeerHost {
    const { clock, log } = this.options
    const { relay, requirements, accounting, server } = this
    const id = connection.remoteId
    return {
      clock,
      pool: relay.pool,
      limits: this.limits,
      rateLimiter: this.#rateLimiter,
      ownTerms: () => requirements.terms,
      confirms: () => requirements.terms.confirmations,
      isTrusted: () => this.isTrusted(id),
      wake: () => relay.wake(),
      stored: () => relay.stored(),
      receiver: (session, receipt) => {
        const from = peer()
        const [now, rules] = [unixSeconds(clock), requirements.rules(from.getsBloom(session))]
        return (envelope) => relay.receive(envelope, from, now, rules, receipt)
      },
      needsHash: (envelope) => relay.keepers.size > 0 && relay.pool.slotOf(envelope) === undefined,
      onReceipt: ({ accepted, invalid, errors }) => {
        accounting.count(id, 'received', accepted)
        if (invalid > 0) server.offend(connection, invalid, errors.at(-1)?.description ?? '')
      },
      onSent: (count) => {
        accounting.count(id, 'sent', count)
        relay.traffic.add('sent', count)
      },
      onTooLarge: () => relay.traffic.add('too-large'),
      onTooEarly: (slot) => relay.offerInNextSecond(slot),
      onRateLimited: () => {
        this.rateLimited++
        log.info('a legacy peer is over its rate limit, and is held back', {
          peer: id.slice(0, 16),
          address: connection.address,
        })
      },
      onTerms: (first) => {
        if (first) this.#logArrival(peer())
        this.emit('peers')
      },
      onProgress: (key, progress, detail) => this.emit('progress', key, progress, detail, peer()),
      takesNotes: () => this.takesNotes,
      onNotes: (rlp) => this.emit('notes', rlp, peer()),
      onIntroduced: () => {
        this.emit('peers')
        // It has passed over the envelopes that were released meanwhile.
        peer().sender.rewind()
      },
      onP2pMessage: (envelope) => this.emit('p2pMessage', envelope, peer()),
      onP2pRequest: (session, rlp) => this.emit('p2pRequest', rlp, peer(), session),
      onRequestComplete: (rlp) => this.emit('requestComplete', rlp, peer()),
    }
  }

  #logArrival({ id, connection, hello, sessions }: Peer): void {
    this.options.log[this.server.isStatic(id) ? 'info' : 'debug']('legacy peer connected', {
      peer: id.slice(0, 16),
      address: connection.address,
      client: hello.client,
      dialects: sessions.map(({ dialect }) => capabilityName(dialect)),
    })
  }
}
