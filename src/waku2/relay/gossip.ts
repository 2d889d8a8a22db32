// 11/WAKU2-RELAY: gossipsub under Waku's protocol id and rules.
import '../polyfill.js'
import { setImmediate as nextTurn } from 'node:timers/promises'
import { GossipSub, type GossipSubComponents } from '@chainsafe/libp2p-gossipsub'
import type { RPC } from '@chainsafe/libp2p-gossipsub/message'
import { createTopicScoreParams } from '@chainsafe/libp2p-gossipsub/score'
import type { PeerId } from '@libp2p/interface'
import { toKey } from '../../base/bytes.js'
import { isRecord } from '../../base/files.js'
import { sha256 } from '../../crypto/sha256.js'
import { exceedsIdLimits, limitIds, MAX_IDS_PER_FRAME } from './id-limits.js'
import type { Outlet } from './outlet.js'
import { RELAY_PROTOCOL } from './protocol.js'
import { type OutboundStream, SendBuffer } from './send-buffer.js'

export interface GossipOptions {
  pubsubTopics: readonly string[]
  maxMessageSize: number
  isStatic(peerId: string): boolean
  linkOf(peerId: string): { outlet: Outlet; framesReceived: number } | undefined
  /** A stream to a peer has opened. */
  onStream(): void
}

const PUBLISH_THRESHOLD = -1000
// In milliseconds. Frames that have arrived are handled in promises alone, which would hold up all else.
const TURN = 10
// Go peers put several messages into one frame, up to 1 MiB.
const LEAST_FRAME_LIMIT = 2 ** 20 + 2 ** 16
const TOPIC_SCORE = createTopicScoreParams({
  topicWeight: 1,
  timeInMeshWeight: 0.01,
  timeInMeshQuantum: 1000,
  timeInMeshCap: 10,
  firstMessageDeliveriesCap: 10,
  // These two punish every peer of a quiet topic.
  meshMessageDeliveriesWeight: 0,
  meshFailurePenaltyWeight: 0,
  invalidMessageDeliveriesWeight: -100,
  invalidMessageDeliveriesDecay: 0.95,
})

class OutboundStreams extends Map<string, OutboundStream> {
  readonly #buffers = new WeakMap<OutboundStream, SendBuffer>()

  constructor(private readonly options: GossipOptions) {
    super()
  }

  override set(peerId: string, stream: OutboundStream): this {
    this.#buffers.set(stream, new SendBuffer(stream, this.options.maxMessageSize))
    queueMicrotask(this.options.onStream)
    return super.set(peerId, stream)
  }

  bufferOf(peerId: string): SendBuffer | undefined {
    const stream = this.get(peerId)
    return stream && this.#buffers.get(stream)
  }
}

type InboundStream = NonNullable<ReturnType<GossipSub['streamsInbound']['get']>>

class InboundStreams extends Map<string, InboundStream> {
  override set(peerId: string, stream: InboundStream): this {
    const { source } = stream
    async function* limited(): AsyncGenerator<Uint8Array> {
      for await (const frame of source) yield limitIds(frame.subarray())
    }
    return super.set(peerId, Object.assign(stream, { source: limited() }))
  }
}

/** Gossipsub has no public way to do some things. Its version is pinned, and the tests fail if these go. */
function callPrivate(owner: unknown, method: string, argument: unknown): unknown {
  const found = isRecord(owner) ? owner[method] : undefined
  if (typeof found !== 'function') throw new Error(`gossipsub hides ${method}`)
  return found.call(owner, argument)
}

export class WakuRelay extends GossipSub {
  override multicodecs = [RELAY_PROTOCOL]
  override readonly streamsOutbound: OutboundStreams
  override readonly streamsInbound = new InboundStreams()
  readonly #options: GossipOptions
  #turnEnds = 0

  constructor(components: GossipSubComponents, options: GossipOptions) {
    const { pubsubTopics } = options
    super(components, {
      globalSignaturePolicy: 'StrictNoSign',
      fallbackToFloodsub: false,
      allowedTopics: [...pubsubTopics],
      msgIdFn: ({ data }) => sha256(data),
      msgIdToStrFn: toKey,
      seenTTL: 2 * 60_000,
      // A peer's next frame is read only when its last one is dealt with.
      awaitRpcHandler: true,
      awaitRpcMessageHandler: true,
      // IDONTWANT belongs to a later gossipsub than Waku's.
      idontwantMinDataSize: Infinity,
      maxInboundDataLength: Math.max(LEAST_FRAME_LIMIT, 2 * options.maxMessageSize),
      decodeRpcLimits: {
        maxSubscriptions: 2048,
        maxMessages: 16_384,
        maxIhaveMessageIDs: MAX_IDS_PER_FRAME,
        maxIwantMessageIDs: MAX_IDS_PER_FRAME,
        maxIdontwantMessageIDs: 5000,
        maxControlMessages: 5000,
        maxPeerInfos: 1000,
      },
      scoreThresholds: {
        gossipThreshold: -100,
        publishThreshold: PUBLISH_THRESHOLD,
        graylistThreshold: -10_000,
        opportunisticGraftThreshold: 0,
      },
      scoreParams: {
        appSpecificScore: (peerId) => (options.isStatic(peerId) ? 100 : 0),
        appSpecificWeight: 1,
        IPColocationFactorWhitelist: new Set(['127.0.0.1', '::1']),
        behaviourPenaltyThreshold: 6,
        behaviourPenaltyDecay: 0.9,
        retainScore: 10 * 60_000,
        topics: Object.fromEntries(pubsubTopics.map((topic) => [topic, TOPIC_SCORE])),
      },
    })
    this.#options = options
    this.streamsOutbound = new OutboundStreams(options)
    // The score is the only part that hears of a message that has come before.
    const scoreDuplicate = this.score.duplicateMessage.bind(this.score)
    this.score.duplicateMessage = (from, id, topic) => {
      scoreDuplicate(from, id, topic)
      options.linkOf(from)?.outlet.onMessage(id)
    }
  }

  override async handleReceivedRpc(from: PeerId, rpc: RPC): Promise<void> {
    if (this.#turnEnds === 0) {
      this.#turnEnds = performance.now() + TURN
      setImmediate(() => {
        this.#turnEnds = 0
      })
    } else if (performance.now() > this.#turnEnds) await nextTurn()
    if (exceedsIdLimits(rpc)) rpc.control = undefined
    this.#overhear(from.toString(), rpc)
    return super.handleReceivedRpc(from, rpc)
  }

  /** The peers that a message can be sent to now. */
  subscribers(pubsubTopic: string): string[] {
    return this.getSubscribers(pubsubTopic)
      .map(String)
      .filter((id) => this.streamsOutbound.has(id) && this.getScore(id) >= PUBLISH_THRESHOLD)
  }

  /** Keeps a message of our own from being taken for new when it comes back. Returns whether it was new. */
  markSeen(id: string): boolean {
    return callPrivate(Reflect.get(this, 'seenCache'), 'put', id) === false
  }

  /** Drops a peer's streams and subscriptions, so that its next connection starts afresh. */
  forget(peer: PeerId): void {
    const id = peer.toString()
    // Peers that have left would count as sharing their address with those that come later.
    for (const ip of this.score.peerStats.get(id)?.knownIPs ?? []) this.score.removeIP(id, ip)
    callPrivate(this, 'removePeer', peer)
  }

  /** Tells a peer's outlet what a frame shows about our own messages. */
  #overhear(peerId: string, { messages, control }: RPC): void {
    const link = this.#options.linkOf(peerId)
    if (link === undefined) return
    const { outlet } = link
    const { ihave = [], iwant = [], graft = [], prune = [] } = control ?? {}
    link.framesReceived++
    if (prune.length > 0) outlet.listens = undefined
    else if (messages.length + ihave.length + iwant.length + graft.length > 0) outlet.listens = true
    for (const { messageIDs } of ihave) for (const id of messageIDs) outlet.onIHave(toKey(id))
    if (iwant.length > 0) outlet.onIWant(new Set(iwant.flatMap(({ messageIDs }) => messageIDs.map(toKey))))
  }
}
