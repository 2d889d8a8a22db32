import type { NodeId } from '../address/enode.js'
import { MalformedError, UserError } from '../base/errors.js'
import { groupBySize, joinList } from '../base/rlp.js'
import type { Envelope } from '../envelope/envelope.js'
import type { Connection } from '../rlpx/connection.js'
import type { Hello, SharedProtocol } from '../rlpx/p2p.js'
import type { Dialect } from './dialects/index.js'
import { type Implementation, implementationOf } from './implementations.js'
import { Intake, type IntakeHost } from './intake.js'
import { applyOptions, DEFAULT_TERMS, type StatusOptions, toOptions, withBloom } from './options.js'
import { Code, decodeBatchAck, decodeMessageResponse } from './packets.js'
import { Sender, type SenderHost } from './sender.js'
import type { Session } from './session.js'

export interface PeerHost extends SenderHost, IntakeHost {
  isTrusted(): boolean
  onTerms(first: boolean): void
  /** Whether this node is part of a bridge. */
  takesNotes(): boolean
  onNotes(rlp: Buffer): void
  /** It has become known whether the peer takes notes. */
  onIntroduced(): void
  onP2pMessage(envelope: Envelope): void
  onP2pRequest(session: Session, rlp: Buffer): void
  onRequestComplete(rlp: Buffer): void
}

/** One legacy peer, with a session for each dialect that its connection carries. */
export class Peer {
  /** Waku comes before Whisper. */
  readonly sessions: readonly Session[]
  readonly sender: Sender
  /** Whether it is a bridge, and says so. Undefined for a round trip after its Status, if it might be. */
  takesNotes: boolean | undefined
  /** Counts the changes to its terms and to `takesNotes`. */
  changes = 0
  readonly implementation: Implementation
  readonly #intake: Intake
  /** Updates that overtook the Status of their session. */
  readonly #earlyUpdates = new Map<Session, StatusOptions>()
  #unreadUpdates = 0

  constructor(
    readonly connection: Connection,
    readonly hello: Hello,
    shared: readonly SharedProtocol<Dialect>[],
    private readonly host: PeerHost,
  ) {
    this.sessions = shared.map(({ protocol, offset }) => ({ dialect: protocol, offset, terms: undefined })).reverse()
    this.implementation = implementationOf(hello.client)
    this.sender = new Sender(connection, this.sessions, host, this.implementation)
    this.#intake = new Intake(connection, this.sender, host)
    this.takesNotes = host.takesNotes() && this.implementation === 'waku-bridge' ? undefined : false
  }

  get id(): NodeId {
    return this.connection.remoteId
  }

  /** The preferred session that has had its Status. */
  get session(): Session | undefined {
    return this.sessions.find(({ terms }) => terms !== undefined)
  }

  /** False while an update of ours may be behind what the peer has sent, on a slow link or under a rate limit. */
  get knowsOurTerms(): boolean {
    return this.#unreadUpdates === 0
  }

  /** Whisper has no topic interest. A Nim node that has one hangs up on a peer with another. */
  getsBloom({ dialect }: Session): boolean {
    return dialect.name === 'shh' || this.implementation === 'nim'
  }

  start(): void {
    const status = toOptions(this.host.ownTerms())
    for (const session of this.sessions)
      this.connection.send(session.offset + Code.status, session.dialect.encodeStatus(this.#suited(status, session)))
    // Nim discards the packets that it reads in one go with our Status.
    if (this.implementation === 'nim') this.sender.waitForPong()
    // It comes before our first Pong, by which time the peer stops waiting for it.
    if (this.takesNotes === undefined) this.connection.send(this.sessions[0].offset + Code.note, joinList([]))
    this.connection.start({ onPacket: (code, rlp) => this.#onPacket(code, rlp), onDrain: this.host.wake })
  }

  stop(): void {
    this.sender.stop()
    this.#intake.stop()
  }

  announce(changes: StatusOptions): void {
    for (const session of this.sessions) {
      for (const { code, rlp } of session.dialect.encodeUpdate(this.#suited(changes, session)))
        this.sender.enqueue(session, code, rlp)
    }
    this.#unreadUpdates++
    void this.sender
      .emptied()
      .then(() => this.connection.ping())
      .then(() => this.#unreadUpdates--)
    if (changes.light === false) this.sender.rewind()
    this.#leaveIfBothLight()
  }

  /** False if the peer is too far behind. */
  sendNotes(rlp: Buffer): boolean {
    const { session, sender } = this
    if (session === undefined || sender.isBacklogged) return false
    sender.enqueue(session, Code.note, rlp)
    return true
  }

  /** Resolves when the packet has gone to the socket, so that awaiting it is the backpressure. */
  async send(code: number, rlp: Buffer, session = this.session): Promise<void> {
    await this.#sendAll(code, [rlp], session)
  }

  /** Whether an envelope is small enough for this peer. If not, it is counted. */
  takes(rlp: Buffer): boolean {
    if (rlp.length > this.sender.maxEnvelopeSize) this.host.onTooLarge()
    return rlp.length <= this.sender.maxEnvelopeSize
  }

  /** Sends envelopes as P2P Messages, which the peer does not forward. */
  async sendDirect(envelopes: readonly Buffer[], session = this.session): Promise<void> {
    if (!envelopes.every((rlp) => this.takes(rlp)))
      throw new UserError('an envelope is too large for the peer; if it takes more, raise --max-outbound-packet-size')
    for (const group of groupBySize(envelopes, (rlp) => rlp.length, this.sender.maxPacketSize)) {
      await this.#sendAll(Code.p2pMessage, session?.dialect.encodeP2pMessages(group) ?? [], session)
    }
  }

  #suited(options: StatusOptions, session: Session): StatusOptions {
    return this.getsBloom(session) ? withBloom(options) : options
  }

  async #sendAll(code: number, packets: Buffer[], session: Session | undefined): Promise<void> {
    if (session !== undefined) for (const rlp of packets) this.sender.enqueue(session, code, rlp)
    await this.sender.emptied()
    if (session === undefined || !this.connection.isOpen) throw new UserError('the peer is not connected')
  }

  #onPacket(wireCode: number, rlp: Buffer): void {
    const session = this.sessions.find(
      ({ offset, dialect }) => wireCode >= offset && wireCode < offset + dialect.length,
    )
    if (session === undefined) throw new MalformedError(`expected a code of a shared capability, not ${wireCode}`)
    const code = wireCode - session.offset
    this.#intake.charge(rlp)
    if (session.terms !== undefined) this.#dispatch(session, code, rlp)
    else if (code === Code.status) this.#onStatus(session, rlp)
    else this.#onEarlyPacket(session, code, rlp)
  }

  #onStatus(session: Session, rlp: Buffer): void {
    this.#apply(session, session.dialect.decodeStatus(rlp, this.host.limits))
    const update = this.#earlyUpdates.get(session)
    if (update !== undefined && this.connection.isOpen) this.#apply(session, update)
    this.#earlyUpdates.delete(session)
  }

  /** Go and Nim send updates from another task than their Status, so one may come first. */
  #onEarlyPacket(session: Session, code: number, rlp: Buffer): void {
    const update = session.dialect.decodeUpdate(code, rlp, this.host.limits)
    if (update === undefined)
      throw new MalformedError(`expected Status first on ${session.dialect.id}, not packet ${code}`)
    const replaced = update.bloom === undefined ? {} : { topicInterest: undefined }
    this.#earlyUpdates.set(session, { ...this.#earlyUpdates.get(session), ...replaced, ...update })
  }

  #dispatch(session: Session, code: number, rlp: Buffer): void {
    const { host } = this
    switch (code) {
      case Code.messages:
        this.#intake.onMessages(session, rlp)
        break
      case Code.batchAck:
        this.sender.follower.onConfirmation(decodeBatchAck(rlp), [])
        break
      case Code.messageResponse: {
        const response = decodeMessageResponse(rlp, host.limits.maxRlpDepth)
        if (response !== undefined) this.sender.follower.onConfirmation(response.batch, response.errors)
        break
      }
      case Code.note:
        this.#introduce(true)
        if (this.takesNotes) host.onNotes(rlp)
        break
      case Code.p2pRequest:
        host.onP2pRequest(session, rlp)
        break
      case Code.p2pMessage:
        if (host.isTrusted()) this.#intake.inSlices(session.dialect.decodeP2pMessage(rlp), () => host.onP2pMessage)
        break
      case Code.requestComplete:
        if (host.isTrusted()) host.onRequestComplete(rlp)
        break
      default: {
        // A repeated Status and unknown codes end here too, and are ignored.
        const update = session.dialect.decodeUpdate(code, rlp, host.limits)
        if (update !== undefined && Object.keys(update).length > 0) this.#apply(session, update)
      }
    }
  }

  #apply(session: Session, options: StatusOptions): void {
    const first = this.session === undefined
    session.terms = applyOptions(session.terms ?? DEFAULT_TERMS, options)
    this.changes++
    if (this.#leaveIfBothLight()) return
    this.connection.establish()
    this.sender.onTermsChanged()
    this.host.onTerms(first)
    if (first && this.takesNotes === undefined) void this.connection.ping().then(() => this.#introduce(false))
  }

  #introduce(takesNotes: boolean): void {
    if (this.takesNotes !== undefined) return
    this.takesNotes = takesNotes
    this.changes++
    this.host.onIntroduced()
  }

  #leaveIfBothLight(): boolean {
    const both = this.host.ownTerms().light && this.sessions.some(({ terms }) => terms?.light)
    if (both) this.connection.disconnect('useless peer', 'both are light nodes')
    return both
  }
}
