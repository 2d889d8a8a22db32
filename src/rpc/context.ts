import type { Enode } from '../address/enode.js'
import type { Clock } from '../base/clock.js'
import type { Logger } from '../base/log.js'
import type { Sealer } from '../envelope/sealer.js'
import type { HistoryClient } from '../mail/client.js'
import type { LegacyNode } from '../waku0/node.js'
import type { Filters } from './filters.js'
import type { KeyStore } from './keys.js'
import type { Posts } from './posts.js'

/** What the methods work with. */
export interface RpcContext {
  node: LegacyNode
  self: Enode
  keys: KeyStore
  filters: Filters
  posts: Posts
  history: HistoryClient
  sealer: Sealer
  clock: Clock
  log: Logger
}

/** The two names of one API. */
export type Namespace = 'shh' | 'waku'
