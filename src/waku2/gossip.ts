// 11/WAKU2-RELAY: gossipsub under Waku's protocol id and rules.
import './polyfill.js'
import { setImmediate as nextTurn } from 'node:timers/promises'
import { GossipSub, type GossipSubComponents } from '@chainsafe/libp2p-gossipsub'
import type { RPC } from '@chainsafe/libp2p-gossipsub/message'
import { createTopicScoreParams } from '@chainsafe/libp2p-gossipsub/score'
import type { PeerId } from '@libp2p/interface'
import { toKey } from '../base/bytes.js'
import { messageOf } from '../base/errors.js'
import { sha256 } from '../crypto/sha256.js'
import { encodeRpc } from './frames.js'
import { type OutboundStream, SendBuffer } from './send-buffer.js'

export const RELAY_PROTOCOL = '/vac/waku/relay/2.0.0'

export interface GossipOptions {
  pubsubTopic: string
  maxMessageSize: number
  isStatic(peerId: string): boolean
  /** A stream to a peer has opened. */
  onStream(): void
}

const PUBLISH_THRESHOLD = -1000
// In milliseconds. Frames that have arrived are handled in promises alone, which would hold up all else.
const TURN = 10
// Go peers put several messages into one frame, up to 1 MiB.
const LEAST_FRAME_LIMIT = 2 ** 20 + 2 ** 16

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

  bufferOf(peerId: string): SendBuffer {
    const stream = this.get(peerId)
    const buffer = stream && this.#buffers.get(stream)
    if (buffer === undefined) throw new Error('there is no relay stream')
    return buffer
  }
}

export class WakuRelay extends GossipSub {
  override multicodecs = [RELAY_PROTOCOL]
  override readonly streamsOutbound: OutboundStreams
  readonly #topic: string
  #turnEnds = 0

  constructor(components: GossipSubComponents, options: GossipOptions) {
    const { pubsubTopic } = options
    super(components, {
      globalSignaturePolicy: 'StrictNoSign',
      fallbackToFloodsub: false,
      allowedTopics: [pubsubTopic],
      msgIdFn: ({ data }) => sha256(data),
      msgIdToStrFn: toKey,
      seenTTL: 2 * 60_000,
      batchPublish: true,
      // A peer's next frame is read only when its last one is dealt with.
      awaitRpcHandler: true,
      awaitRpcMessageHandler: true,
      // IDONTWANT belongs to a later gossipsub than Waku's.
      idontwantMinDataSize: Infinity,
      maxInboundDataLength: Math.max(LEAST_FRAME_LIMIT, 2 * options.maxMessageSize),
      decodeRpcLimits: {
        maxSubscriptions: 2048,
        maxMessages: 16_384,
        maxIhaveMessageIDs: 5000,
        maxIwantMessageIDs: 5000,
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
        topics: {
          [pubsubTopic]: createTopicScoreParams({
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
          }),
        },
      },
    })
    this.#topic = pubsubTopic
    this.streamsOutbound = new OutboundStreams(options)
  }

  override async handleReceivedRpc(from: PeerId, rpc: RPC): Promise<void> {
    if (this.#turnEnds === 0) {
      this.#turnEnds = performance.now() + TURN
      setImmediate(() => {
        this.#turnEnds = 0
      })
    } else if (performance.now() > this.#turnEnds) await nextTurn()
    return super.handleReceivedRpc(from, rpc)
  }

  /** The peers that a message published now would go to. */
  takers(): string[] {
    return this.getSubscribers(this.#topic)
      .map(String)
      .filter((id) => this.streamsOutbound.has(id) && this.getScore(id) >= PUBLISH_THRESHOLD)
  }

  /** Returns the peers whose send buffers took the message. Unlike `publish`, it sends a message a second time. */
  async send(data: Uint8Array): Promise<string[]> {
    try {
      return (await this.publish(this.#topic, data)).recipients.map(String)
    } catch (error) {
      if (messageOf(error) === 'PublishError.NoPeersSubscribedToTopic') return []
      if (messageOf(error) !== 'PublishError.Duplicate') throw error
      const frame = encodeRpc({ messages: [{ topic: this.#topic, data }] })
      return this.takers().filter((id) => this.#push(id, frame))
    }
  }

  /** Resolves when everything sent to a peer so far has left its send buffer. Rejects if that cannot be known. */
  async drained(peerId: string, signal: AbortSignal): Promise<void> {
    await this.streamsOutbound.bufferOf(peerId).drained(signal)
  }

  #push(peerId: string, frame: Uint8Array): boolean {
    try {
      this.streamsOutbound.bufferOf(peerId).push(frame)
      return true
    } catch {
      return false
    }
  }
}
