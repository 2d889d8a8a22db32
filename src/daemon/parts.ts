import type { Enode } from '../address/enode.js'
import type { Clock } from '../base/clock.js'
import type { Logger } from '../base/log.js'
import type { ConnectedBridge } from '../bridge/connect/index.js'
import type { History } from '../bridge/history.js'
import type { Sealer } from '../envelope/sealer.js'
import type { Archive } from '../mail/archive.js'
import type { Archivist } from '../mail/archivist.js'
import type { HistoryClient } from '../mail/client.js'
import type { Indexer } from '../mail/indexer.js'
import type { Mailserver } from '../mail/server.js'
import type { Filters } from '../rpc/filters.js'
import type { LegacyNode } from '../waku0/node.js'
import type { Certificate } from '../waku2/certificate.js'
import type { FilterServer } from '../waku2/filter/server.js'
import type { LightpushServer } from '../waku2/lightpush/server.js'
import type { V2Node } from '../waku2/node.js'
import type { RecordBook } from '../waku2/peer-exchange/book.js'
import type { PeerExchangeServer } from '../waku2/peer-exchange/server.js'
import type { Requests } from '../waku2/service.js'
import type { Settings } from './settings/definition.js'
import type { DeletingKey } from './settings/slips.js'

/** What each part of the daemon is started with. */
export interface Core {
  settings: Settings
  /** The settings that may be a slip of the unit, and so delete nothing from before this start. */
  doubted: ReadonlySet<DeletingKey>
  clock: Clock
  log: Logger
  legacy: LegacyNode
  sealer: Sealer
  history: HistoryClient
  /** Registers a step of stopping. The last one registered runs first. */
  onStop(step: () => unknown): void
}

export interface LightServices {
  filter: FilterServer | undefined
  peerExchange: PeerExchangeServer | undefined
  lightpush: LightpushServer | undefined
  store: { requests: Requests; history: History; indexer: Indexer; archivist: Archivist } | undefined
}

export interface V2Parts extends ConnectedBridge {
  node: V2Node
  services: LightServices
  certificate: Certificate | undefined
  book: RecordBook
  /** Starts the node, and resolves with its record. */
  start(): Promise<string>
  changeStatic(before: readonly string[], after: readonly string[]): void
}

export interface MailParts {
  archive: Archive
  archivist: Archivist
  server: Mailserver | undefined
}

export interface RpcParts {
  url: string
  filters: Filters
}

/** A daemon whose nodes are running. */
export interface Parts extends Core {
  self: Enode
  /** The v2 node's record. */
  enr: string | undefined
  startedAt: number
  /** In milliseconds. */
  uptime(): number
  v2: V2Parts | undefined
  mail: MailParts | undefined
}

export function externalIp({ nat }: Settings): string | undefined {
  return nat.startsWith('extip:') ? nat.slice('extip:'.length) : undefined
}
