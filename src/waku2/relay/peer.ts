import { randomBytes } from 'node:crypto'
import type { Stream } from '@libp2p/interface'
import { toKey } from '../../base/bytes.js'
import { Alarm, type Clock } from '../../base/clock.js'
import { attempt, MalformedError } from '../../base/errors.js'
import type { Logger } from '../../base/log.js'
import { TokenBucket } from '../../base/token-bucket.js'
import { sha256Key } from '../../crypto/sha256.js'
import { type Frame, readFrames } from '../frames.js'
import type { Link } from '../link.js'
import type { BackOffs } from './back-offs.js'
import type { Gatherer } from './gatherer.js'
import type { Gossip, GossipPort } from './gossip.js'
import { Mesh } from './mesh.js'
import { type Answer, Outlet } from './outlet.js'
import { RELAY_PROTOCOL } from './protocol.js'
import type { RestartWait } from './restart-wait.js'
import { type Control, controlFrame, decodeRpc, isLoneMessage, messageFrame, type OwnMessage } from './rpc.js'
import type { Seen } from './seen.js'
import type { SizeLimit } from './size-limit.js'
import { Writer } from './writer.js'

export interface RelayPeerOptions {
  pubsubTopics: ReadonlySet<string>
  maxFrameSize: number
  clock: Clock
  log: Logger
  gossip: Gossip
  gatherer: Gatherer
  seen: Seen
  backOffs: BackOffs
  limit: SizeLimit
  restartWait: RestartWait
  isAskedFirst(): boolean
  onAnswer(id: string, answer: Answer): void
  onOversizeFrame(): void
  onChange(): void
}

// How long a peer that we have dialled may take to open its own relay stream, and any peer to open another.
const JOINING_TIME = 5000
const RESET_TIME = 250
// What a frame that waits takes beside its bytes.
const FRAME_COST = 100
// nwaku resets a stream that has been idle for five minutes. A Go peer that we do not recognise also gets the keep-alive,
// and notes each one as a message that we promised and never sent. At this rate that does not lower our score.
const KEEP_ALIVE = 3 * 60_000
// About where the library's score stops it from publishing to a peer.
const INVALID_MESSAGES = { perSecond: 1 / 15, burst: 3 }

/** The relay protocol with one peer. Every frame between the peer and the gossipsub library passes through here. */
export class RelayPeer {
  readonly outlet: Outlet
  readonly mesh: Mesh
  readonly writer: Writer
  readonly restartWait: RestartWait
  /** Those of our pubsub topics that it is subscribed to. */
  readonly #topics = new Set<string>()
  readonly #port: GossipPort
  readonly #greeting: Partial<Control>
  readonly #invalid: TokenBucket
  readonly #alarms: Record<'joining' | 'leaving' | 'keepAlive', Alarm>
  /** The peer's streams to us: how many are open, and whether there has been one. */
  #streams = 0
  #hasSpoken = false
  /** Whether our stream to it has ever opened. */
  #hasOpened = false
  #hasEnded = false

  constructor(
    readonly link: Link,
    private readonly options: RelayPeerOptions,
  ) {
    const { clock, log, limit, backOffs, onChange } = options
    const { software, connection, id } = link
    this.#greeting = { subscriptions: [...options.pubsubTopics].map((pubsubTopic) => ({ pubsubTopic, isOn: true })) }
    this.#invalid = new TokenBucket(clock, INVALID_MESSAGES.perSecond, INVALID_MESSAGES.burst)
    this.writer = new Writer({
      clock,
      limit,
      // Go peers queue all of a frame's messages for validation in one go, and drop those that do not fit.
      sharesFrames: software === 'js' || software === 'waku-bridge',
      greeting: this.#greeting,
      // Without a signal, libp2p would give up after some seconds, which a busy link may need.
      openStream: () => connection.newStream(RELAY_PROTOCOL, { signal: new AbortController().signal }),
      ping: () => link.ping(),
      onOpen: () => {
        this.#hasOpened = true
        onChange()
      },
      onLoss: () => this.outlet.onStreamLost(),
      onTooLarge: (size) =>
        log.warn("a message exceeds a v2 peer's size limit, and is withheld from it; raise the limit there", {
          peer: id,
          size,
          detail: limit.reason,
        }),
      onFailure: (isUnsupported) =>
        isUnsupported && !this.#hasOpened ? this.end('it does not relay') : link.drop('its relay stream has ended'),
    })
    this.outlet = new Outlet({
      clock,
      writer: this.writer,
      read: () => this.writer.drained().then(() => link.ping()),
      isAskedFirst: options.isAskedFirst,
      sendsBack: link.sendsBack,
      onAnswer: options.onAnswer,
    })
    this.mesh = new Mesh({
      peerId: id,
      clock,
      backOffs,
      backsOffSilently: software === 'nwaku',
      sendGraft: (graft) => this.writer.pushControl({ graft }),
    })
    this.restartWait = options.restartWait
    this.#alarms = {
      joining: new Alarm(clock, () => this.#onNoStream()),
      leaving: new Alarm(clock, () => link.drop('it opens no relay stream')),
      keepAlive: new Alarm(clock, () => this.#keepAlive()),
    }
    if (connection.direction === 'outbound') this.#alarms.joining.set(JOINING_TIME)
    this.#alarms.keepAlive.set(KEEP_ALIVE)
    this.#port = options.gossip.open(connection, link.isChosen, (frame) => this.#onLibraryFrame(frame))
  }

  /** Whether a message on that topic can be sent to it now. */
  takes(pubsubTopic: string): boolean {
    return this.#topics.has(pubsubTopic) && this.#hasOpened && this.#invalid.delay() === 0
  }

  /** Returns whether the message is on its way. */
  send(message: OwnMessage): boolean {
    this.restartWait.onSent()
    return this.outlet.send(message)
  }

  onInvalidMessage(): void {
    if (this.#invalid.delay() < 60_000) this.#invalid.take(1)
  }

  /** Reads one of the peer's streams to its end. */
  async read(stream: Stream): Promise<void> {
    if (this.#hasEnded) throw new Error('it does not relay')
    this.#alarms.joining.clear()
    // A Go peer has forgotten our topics when it opens another stream.
    if (this.#hasSpoken) {
      this.writer.pushControl(this.#greeting)
      this.mesh.graftWhatIsDue()
    }
    this.#hasSpoken = true
    this.#streams++
    const { maxFrameSize, gatherer } = this.options
    const reading = { maxSize: maxFrameSize, account: this.link.account }
    try {
      await readFrames(stream, reading, (frame) =>
        gatherer.add(frame.bytes.length + FRAME_COST, () => this.#onFrame(frame)),
      )
      await stream.close()
    } finally {
      gatherer.flush()
      if (--this.#streams === 0 && !this.#hasEnded) {
        this.mesh.onStreamLost()
        this.#alarms.joining.set(JOINING_TIME)
      }
    }
  }

  end(reason: string): void {
    if (this.#hasEnded) return
    this.options.gatherer.flush()
    this.#hasEnded = true
    this.#topics.clear()
    for (const alarm of Object.values(this.#alarms)) alarm.clear()
    this.restartWait.onDisconnect()
    this.mesh.stop()
    this.#port.close()
    this.writer.end(this.link.dropped === undefined)
    this.outlet.end(reason)
  }

  #onFrame({ bytes, isTooLarge }: Frame): void {
    const { pubsubTopics, seen, onOversizeFrame } = this.options
    this.link.framesReceived++
    if (isTooLarge) onOversizeFrame()
    const rpc = isTooLarge || this.#hasEnded ? undefined : attempt(() => decodeRpc(bytes))
    if (rpc === undefined || rpc instanceof MalformedError) return
    const forLibrary: Buffer[] = []
    for (const message of rpc.messages) {
      if (!pubsubTopics.has(message.pubsubTopic)) continue
      const id = sha256Key(message.data)
      this.outlet.listens = true
      if (seen.has(id)) this.outlet.onMessage(id)
      else forLibrary.push(messageFrame(message))
    }
    if (rpc.control !== undefined) forLibrary.push(controlFrame(this.#onControl(rpc.control)))
    const frame = forLibrary.length === 1 ? forLibrary[0] : Buffer.concat(forLibrary)
    if (frame.length > 0) this.#port.receive(frame)
  }

  /** Returns what the library is to hear of it. */
  #onControl(control: Control): Control {
    const { pubsubTopics, seen, onChange } = this.options
    const ours = <T extends { pubsubTopic: string }>(list: T[]): T[] =>
      list.filter(({ pubsubTopic }) => pubsubTopics.has(pubsubTopic))
    const [subscriptions, ihave, prune] = [ours(control.subscriptions), ours(control.ihave), ours(control.prune)]
    const graft = [...new Set(control.graft)].filter((topic) => pubsubTopics.has(topic))
    const { iwant, idontwant } = control
    if (prune.length > 0) this.outlet.listens = undefined
    else if (ihave.length + iwant.length + graft.length > 0) this.outlet.listens = true
    for (const { pubsubTopic, isOn } of subscriptions) this.#onSubscription(pubsubTopic, isOn)
    for (const { ids } of ihave) for (const id of ids) this.outlet.onIHave(id)
    if (iwant.length > 0) this.outlet.onIWant(new Set(iwant))
    for (const topic of graft) this.#onGraft(topic)
    for (const { pubsubTopic, backOffSeconds } of prune) this.mesh.onPrune(pubsubTopic, backOffSeconds)
    if (subscriptions.length + graft.length + prune.length > 0) onChange()
    const news = ihave.map(({ pubsubTopic, ids }) => ({ pubsubTopic, ids: ids.filter((id) => !seen.has(id)) }))
    return { subscriptions, ihave: news.filter(({ ids }) => ids.length > 0), iwant, graft, prune, idontwant }
  }

  #onSubscription(pubsubTopic: string, isOn: boolean): void {
    if (isOn) {
      this.#topics.add(pubsubTopic)
      this.mesh.graftWhatIsDue()
    } else {
      this.#topics.delete(pubsubTopic)
      this.mesh.onUnsubscribed(pubsubTopic)
    }
  }

  #onGraft(pubsubTopic: string): void {
    const { backOffs, log } = this.options
    const { id, software } = this.link
    if (software === 'nwaku' && this.restartWait.onGraft(backOffs.left(id, pubsubTopic)))
      log.info('a v2 relay has restarted, and has no mesh yet; bridged messages wait, and then go to it slowly', {
        peer: id,
        seconds: this.restartWait.longestMs / 1000,
      })
    this.mesh.onTheirGraft(pubsubTopic)
  }

  /** The library's subscriptions are left out, since each stream begins with ours. */
  #onLibraryFrame(frame: Buffer): void {
    if (this.#hasEnded) return
    if (isLoneMessage(frame)) {
      this.writer.pushMessage(frame)
      return
    }
    const { messages, control } = decodeRpc(frame)
    for (const message of messages) this.writer.pushMessage(messageFrame(message))
    if (control === undefined) return
    const { ihave, iwant, graft, prune } = control
    this.writer.pushControl({ ihave, iwant, prune })
    for (const { pubsubTopic, backOffSeconds } of prune) this.mesh.onPrune(pubsubTopic, backOffSeconds)
    this.mesh.onOurGraft(graft)
  }

  /** The peer asks for an id that it has never seen, which puts a frame on each of the two streams. */
  #keepAlive(): void {
    const { software } = this.link
    const [pubsubTopic] = this.#topics
    if (pubsubTopic !== undefined && (software === 'nwaku' || software === 'unknown'))
      this.writer.pushControl({ ihave: [{ pubsubTopic, ids: [toKey(randomBytes(32))] }] })
    this.#alarms.keepAlive.set(KEEP_ALIVE)
  }

  /** A peer that still holds a dead connection to us goes on writing to that one. A reset makes it start afresh. */
  #onNoStream(): void {
    this.end('it opens no relay stream')
    this.#alarms.leaving.set(RESET_TIME)
    this.options.onChange()
  }
}
