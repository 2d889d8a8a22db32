// The daemon as a library sees it. These types are kept for good.
import type { Clock } from '../base/clock.js'
import type { Logger } from '../base/log.js'
import type { GapProgress } from '../bridge/catch-up/gap.js'
import type { Direction } from '../bridge/outbox/records.js'
import type { MessageTrace } from '../bridge/trace.js'
import type { Envelope } from '../envelope/envelope.js'
import type { Topic } from '../envelope/topic.js'
import type { HistoryPage, HistoryRequest } from '../mail/client.js'
import type { Epoch } from '../waku0/accounting.js'
import type { WakuMessage } from '../waku2/message.js'
import type { Settings } from './settings/definition.js'

/** The settings of `waku-bridge run` in camel case, with the same defaults. Variables and files are not read. */
export interface DaemonOptions extends Partial<Omit<Settings, 'bridgeTopic' | 'bridgeExcludeTopic'>> {
  bridgeTopic?: readonly (Topic | string)[]
  bridgeExcludeTopic?: readonly (Topic | string)[]
  /** By default nothing is logged. */
  logger?: Logger
  clock?: Clock
}

export type Unsubscribe = () => void

/** A peer is named by its enode, or by the 128 hex digits of its node id. */
export interface LegacyApi {
  /** Resolves once the envelope would survive a crash, if it is to be bridged or archived. Rejects with the reason. */
  post(envelope: Envelope): Promise<void>
  /** Hears each new envelope on these topics, or on all. It counts as a local filter. */
  onEnvelope(listener: (envelope: Envelope) => void, topics?: readonly (Topic | string)[]): Unsubscribe
  /** Hears each time that a peer confirms an envelope posted here. */
  onConfirmed(listener: (hash: Buffer) => void): Unsubscribe
  /** Adds a static peer, which is dialled for ever. */
  addPeer(enode: string): void
  removePeer(peer: string): void
  /** Dials once. Resolves after the peer's Status. */
  connect(enode: string): Promise<void>
  setPow(pow: number): void
  /** Asks peers for these topics, beside those of local filters. Undefined goes back to the default. */
  setInterest(interest: { topics: readonly Topic[] } | { bloom: Uint8Array } | undefined): void
  setLight(light: boolean): void
  /** Accepts P2P Messages and Request Complete from a peer. */
  trust(peer: string): void
  sendP2pMessage(peer: string, envelopes: readonly Envelope[]): Promise<void>
  onP2pMessage(listener: (envelope: Envelope, peer: string) => void): Unsubscribe
  /** `rlp` is the packet's whole content, which is most often an envelope's RLP. */
  sendP2pRequest(peer: string, rlp: Uint8Array): Promise<void>
  onP2pRequest(listener: (rlp: Buffer, peer: string) => void): Unsubscribe
  sendRequestComplete(peer: string, rlp: Uint8Array): Promise<void>
  onRequestComplete(listener: (rlp: Buffer, peer: string) => void): Unsubscribe
  /** Fetches one page from a mailserver. */
  requestHistory(enode: string, request: HistoryRequest): Promise<HistoryPage>
  /** Envelopes sent to and received from each peer in the last 60 epochs, oldest first. */
  accounting(): Epoch[]
}

export interface V2Api {
  /**
   * Resolves once a peer has the message, and rejects if none does. It crosses to the legacy side either way.
   * Without a pubsub topic, it goes by its route, by autosharding, or else to the first.
   */
  publish(message: WakuMessage, pubsubTopic?: string): Promise<void>
  /** Hears each new message from peers. */
  onMessage(listener: (message: WakuMessage, pubsubTopic: string) => void): Unsubscribe
  /** Adds a static peer, which is dialled for ever. */
  addPeer(multiaddr: string): void
}

export interface PeerStatus {
  id: string
  /** The peer's own words. */
  client: string
  address: string
  inbound: boolean
  static: boolean
  /** What it counts as for bridged messages. Missing if it counts as nothing, or without a bridge. */
  role?: 'relay' | 'end-point' | 'onlooker' | 'bridge'
}

export interface ShardStatus {
  pubsubTopic: string
  /** Missing for a named pubsub topic. */
  shard?: number
  /** For a protected shard: whether we have its private key. */
  protection?: 'verifies' | 'signs'
  /** Those that are subscribed, and those of them that carry messages on. */
  peers: number
  relays: number
  /** How we hear it: in a relay's mesh, by a filter service, by gossip alone, or not at all for want of a relay. */
  heardBy?: 'mesh' | 'filter' | 'gossip' | 'none'
  received: number
  published: number
  /** In the outbox, to go there. */
  waiting: number
}

export interface FailingPeer {
  network: 'legacy' | 'v2'
  /** Its enode or multiaddr. */
  address: string
  lastError: string
}

/** Also served as /status.json. Times are in seconds. */
export interface Status {
  version: string
  uptime: number
  ready: boolean
  problems: string[]
  /** What an operator should know, though it does not keep the daemon from being ready. */
  advice: string[]
  /** The static peers that are not connected, or not subscribed. */
  failingPeers: FailingPeer[]
  legacy: {
    enode: string
    peers: (PeerStatus & { dialects: string[] })[]
    pool: { envelopes: number; bytes: number; maxBytes: number }
    envelopes: Record<string, number>
    refusals: Record<string, number>
  }
  v2?: {
    multiaddrs: string[]
    enr: string
    /** Where envelopes without a route go. */
    pubsubTopic: string
    shards: ShardStatus[]
    peerExchange?: { requests: Record<string, number> }
    peers: (PeerStatus & { subscribed: boolean })[]
    messages: Record<string, number>
    /** Each is missing where it is off. */
    filter?: { subscribers: number; pushes: Record<string, number>; requests: Record<string, number> }
    lightpush?: { requests: Record<string, number> }
    /** `unindexed` envelopes must be worked off before queries are served. */
    store?: { archived: number; unindexed: number; requests: Record<string, number> }
  }
  bridge?: {
    transfers: Record<string, number>
    drops: Record<string, number>
    outbox: { messages: number; bytes: number; maxBytes: number; oldest: number }
    /** For each direction whose source has a history server. */
    catchUp?: Partial<Record<Direction, GapProgress>>
  }
  mailserver?: { archived: number; requests: Record<string, number> }
}

export interface Daemon {
  readonly enode: string
  /** TCP first. Empty with `relay: false`. */
  readonly multiaddrs: string[]
  /** The v2 node's signed record. Missing with `relay: false`. */
  readonly enr?: string
  /** The URLs of these ports, where they are on. */
  readonly rpc?: string
  readonly metrics?: string
  readonly legacy: LegacyApi
  /** Missing with `relay: false`. */
  readonly v2?: V2Api
  /** Resolves when the daemon has stopped: with the cause if it stopped by itself, as on a full disk. */
  readonly stopped: Promise<Error | undefined>
  status(): Status
  /** What became of a message, by its envelope hash or v2 message hash. Undefined if that is not remembered. */
  trace(hash: Uint8Array | string): MessageTrace | undefined
  /** Reads the files of the secure WebSocket port again. If they are wrong it throws, and the old certificate stays. */
  reloadCertificate(): void
  /** Finishes what is in hand, says goodbye to peers, and closes the stores. */
  stop(): Promise<void>
}
