// The gossipsub library, which keeps the mesh, the gossip and the scores. It never sees a real stream: it gets them all
// from the registrar that it is given, and ours hands it a pair for each peer that we read and write ourselves.
import '../polyfill.js'
import { type GossipSub, type GossipSubComponents, gossipsub, TopicValidatorResult } from '@libp2p/gossipsub'
import { createTopicScoreParams } from '@libp2p/gossipsub/score'
import type { Connection, Logger, StreamHandler, Topology } from '@libp2p/interface'
import { AbstractStream, type SendResult } from '@libp2p/utils'
import { multiaddr } from '@multiformats/multiaddr'
import { asBuffer, toKey } from '../../base/bytes.js'
import { sha256 } from '../../crypto/sha256.js'
import { type ByteList, chunksOf, FrameCutter, prefixed } from '../frames.js'

export interface GossipOptions {
  pubsubTopics: readonly string[]
  /** What is added to a peer's score. */
  bonusOf(peerId: string): number
  validate(peerId: string, pubsubTopic: string, data: Uint8Array): 'accept' | 'ignore' | 'reject'
  onHeartbeat(): void
}

/** One peer, as the library knows it. */
export interface GossipPort {
  /** Gives the library a frame from the peer. */
  receive(frame: Uint8Array): void
  close(): void
}

// Waku's relay is this version of gossipsub under another name. The library chooses its features by the name.
const GOSSIPSUB_1_1 = '/meshsub/1.1.0'
// The library scores down peers that share an IP address, and goes on counting those that have left. So it is told no
// address, and `bonusOf` applies that rule to the peers that are connected.
const NO_ADDRESS = multiaddr('/dns/unknown')
const RESULTS = {
  accept: TopicValidatorResult.Accept,
  ignore: TopicValidatorResult.Ignore,
  reject: TopicValidatorResult.Reject,
}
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

/** `base`, but with these members. */
function overriding<T extends object>(base: T, members: Partial<T>): T {
  return new Proxy(base, { get: (_, key) => Reflect.get(key in members ? members : base, key) })
}

/** A stream between the library and us. Nothing piles up in it: the library has read all before a socket gives more. */
class InnerStream extends AbstractStream {
  readonly #cutter: FrameCutter

  constructor(log: Logger, onFrame: (frame: Buffer) => void = () => {}) {
    super({ id: 'inner', protocol: GOSSIPSUB_1_1, log, maxReadBufferLength: Infinity })
    this.#cutter = new FrameCutter(Infinity, ({ bytes }) => onFrame(bytes))
  }

  override send(data: Uint8Array | ByteList): boolean {
    for (const chunk of chunksOf(data)) this.#cutter.push(asBuffer(chunk))
    return true
  }

  sendData(data: ByteList): SendResult {
    return { sentBytes: data.byteLength, canSendMore: this.send(data) }
  }

  sendReset(): void {}
  sendPause(): void {}
  sendResume(): void {}
  async sendCloseWrite(): Promise<void> {}
  async sendCloseRead(): Promise<void> {}
}

export class Gossip {
  #onStream: StreamHandler | undefined
  #topology: Topology | undefined

  constructor(private readonly options: GossipOptions) {}

  /** The service for libp2p to start and stop. */
  readonly service = (components: GossipSubComponents): GossipSub => {
    const { pubsubTopics, bonusOf, validate, onHeartbeat } = this.options
    const registrar = overriding(components.registrar, {
      handle: async (_, handler) => {
        this.#onStream = handler
      },
      register: async (protocol, topology) => {
        this.#topology = topology
        return protocol
      },
      unhandle: async () => {},
      unregister: () => {},
    })
    const library = gossipsub({
      globalSignaturePolicy: 'StrictNoSign',
      fallbackToFloodsub: false,
      tagMeshPeers: false,
      allowedTopics: [...pubsubTopics],
      msgIdFn: ({ data }) => sha256(data),
      msgIdToStrFn: toKey,
      // Short, because `Seen` remembers ids for two minutes, and a message that is in `Seen` never reaches the library.
      seenTTL: 5000,
      // Messages stay in order.
      awaitRpcHandler: true,
      awaitRpcMessageHandler: true,
      idontwantMinDataSize: Infinity,
      // We have applied our own limit by then.
      maxInboundDataLength: Infinity,
      scoreThresholds: {
        gossipThreshold: -100,
        publishThreshold: -1000,
        graylistThreshold: -10_000,
        opportunisticGraftThreshold: 0,
      },
      scoreParams: {
        appSpecificScore: bonusOf,
        appSpecificWeight: 1,
        behaviourPenaltyThreshold: 6,
        behaviourPenaltyDecay: 0.9,
        retainScore: 60_000,
        topics: Object.fromEntries(pubsubTopics.map((topic) => [topic, TOPIC_SCORE])),
      },
    })(overriding(components, { registrar }))
    for (const topic of pubsubTopics)
      library.topicValidators.set(topic, (from, { data }) => RESULTS[validate(from.toString(), topic, data)])
    library.addEventListener('gossipsub:heartbeat', onHeartbeat)
    return library
  }

  /**
   * Tells the library of a peer. A static or discovered peer (`isChosen`) is presented as one that we have dialled, since
   * the library keeps places in the mesh for those. `send` gets the library's frames for the peer.
   */
  open(connection: Connection, isChosen: boolean, send: (frame: Buffer) => void): GossipPort {
    const [inbound, outbound] = [new InnerStream(connection.log), new InnerStream(connection.log, send)]
    void this.#onStream?.(
      inbound,
      overriding(connection, {
        direction: isChosen ? 'outbound' : 'inbound',
        remoteAddr: NO_ADDRESS,
        newStream: async () => outbound,
      }),
    )
    return {
      receive: (frame) => inbound.onData(prefixed(frame)),
      // Later, so that the library first reads the frames that it has been given. A GRAFT that it read after the
      // disconnect would put the peer back into its mesh for good.
      close: () =>
        void setImmediate(() => {
          this.#topology?.onDisconnect?.(connection.remotePeer)
          for (const stream of [inbound, outbound]) stream.onTransportClosed()
        }),
    }
  }
}
