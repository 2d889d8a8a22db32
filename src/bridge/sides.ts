// All that the bridge knows of the two networks.
import type { Envelope } from '../envelope/envelope.js'
import type { Topic } from '../envelope/topic.js'
import type { OwnMessage } from '../waku2/relay/rpc.js'
import type { Evidence, Role } from './outbox/receipts.js'

/** A peer, a filter or the archive. */
export interface Party {
  /** A peer's id. It stays the same when the peer connects again. */
  readonly name: string
  /** What a bridge counts as depends on whom it reaches. */
  readonly role: Role | 'bridge'
  readonly isStatic: boolean
  /** For other bridges. It may match more topics than `wants` does. */
  readonly bloom: Uint8Array
  wants(topic: Topic): boolean
  /** On v2, those of ours that a peer is subscribed to. */
  readonly pubsubTopics?: readonly string[]
  /** Messages a second, for a relay that has just restarted and cannot pass on more. It may be 0. */
  readonly maxRate?: number
}

/** Whom a message came from. Its role is unknown for a local user, and for a peer that is no party yet. */
export type Sender = Party | { name: string; role?: undefined }

export const LOCAL: Sender = { name: 'local' }

/** As a party, a filter subscriber is apart from the peer that it also is. */
export function subscriberName(peerId: string): string {
  return `filter:${peerId}`
}

/** A message in the form that one network carries. */
export interface Parcel<Content> {
  /** The crossing key. */
  readonly key: string
  readonly topic: Topic
  readonly ephemeral: boolean
  /** The Unix time at which its envelope expires. */
  readonly expiry: number
  readonly content: Content
  /** The v2 side keeps here what it has made of the content. */
  routed?: Routed
}

/** An encoded WakuMessage, as it goes out. */
export interface Routed {
  pubsubTopic: string
  data: Uint8Array
  /** On a protected shard: the Unix time after which it has to be routed again. */
  usableUntil?: number
  /** Once the node knows it as its own. */
  adopted?: OwnMessage
}

export type Answer =
  | { kind: 'receipt'; evidence: Evidence }
  /** It was handed the message, and has no use for it. */
  | { kind: 'declined' }
  /** If `isLasting`, the message is not offered to it again on this connection. */
  | { kind: 'refused'; reason: string; blamesClock?: boolean; isLasting?: boolean }
  /** It may or may not have the message. */
  | { kind: 'unknown'; reason: string }

/** What a side tells the bridge. */
export interface SideEvents {
  /** Parties may have come, gone or changed. */
  onParties(): void
  onAnswer(key: string, name: string, answer: Answer): void
  /** Throws a MalformedError. */
  onNotes(packet: Buffer, from: Party): void
}

export interface Side<Content> {
  /** A party is the same object for as long as its connection, role and topics stay. */
  parties(): Party[]
  /** Whether the operator has set this side up with a relay that is not among the parties. */
  awaitsRelay(): boolean
  /** Our own id and our static peers', by which another bridge can tell that it is on the same network. */
  ownIds(): string[]
  /** Sends a parcel to these parties and to nobody else. Each answers once, later, unless it leaves. */
  offer(parcel: Parcel<Content>, to: readonly Party[]): void
  /** The parcel has been delivered. From here on it is a message like any other, for all but these. */
  release(parcel: Parcel<Content>, except: readonly string[]): void
  /** False if that bridge is too far behind. */
  sendNotes(packet: Buffer, to: Party): boolean
}

export interface LegacySide extends Side<Envelope> {
  /** Whether an envelope passes the legacy checks now. If `byRecipients`, their demands for PoW count too. */
  accepts(envelope: Envelope, byRecipients: boolean): boolean
  fits(envelope: Envelope): boolean
}

/** Its content is an encoded WakuMessage in its plain form. */
export interface V2Side extends Side<Uint8Array> {
  fits(messageSize: number): boolean
  /** Another bridge has handed over a valid message, which local listeners have not heard. */
  onHandover(parcel: Parcel<Uint8Array>): void
}

/** Sending times in Unix seconds, both included. */
export interface Span {
  from: number
  to: number
}

/** It has a cursor if there is more. */
export interface HistoryPage<Content> {
  contents: Content[]
  cursor?: Buffer
}

/** A mailserver or a store node. */
export interface HistoryServer<Content> {
  readonly name: string
  /** As of its last answer. */
  isBridge(): boolean
  /** Its contents pass the checks of live messages, but for their time. `over` says that nobody waits any more. */
  page(span: Span, cursor: Buffer | undefined, over: AbortSignal): Promise<HistoryPage<Content>>
}

export interface StoreNode extends Omit<HistoryServer<unknown>, 'page'> {
  on(pubsubTopic: string): HistoryServer<Uint8Array>
  /** Those of up to 100 message hashes that it has. */
  has(hashes: readonly Buffer[]): Promise<Buffer[]>
}

export interface HistoryServers {
  legacy: readonly HistoryServer<Envelope>[]
  v2: readonly StoreNode[]
}
