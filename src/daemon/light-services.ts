// Filter, lightpush, store and peer exchange, each where it is switched on.

import { History, mappingOf } from '../bridge/history.js'
import type { Routes } from '../bridge/routes.js'
import { Indexer } from '../mail/indexer.js'
import { FilterServer } from '../waku2/filter/server.js'
import { type LightpushOptions, LightpushServer } from '../waku2/lightpush/server.js'
import type { V2Node } from '../waku2/node.js'
import type { RecordBook } from '../waku2/peer-exchange/book.js'
import { PeerExchangeServer } from '../waku2/peer-exchange/server.js'
import { StoreServer } from '../waku2/store/server.js'
import type { Core, LightServices, MailParts } from './parts.js'

export interface Hosting extends Pick<LightpushOptions, 'publish'> {
  node: V2Node
  routes: Routes
  mail: MailParts | undefined
  book: RecordBook
}

// As in go-waku.
const PEER_EXCHANGE_RATE = 1

async function startStore(
  { settings, clock, log, onStop }: Core,
  { node, routes }: Hosting,
  { archive, archivist }: MailParts,
): Promise<LightServices['store']> {
  const rules = { routes, envelopeMeta: settings.envelopeMeta }
  const indexer = new Indexer(archive.index, mappingOf(rules), clock, log)
  onStop(() => indexer.stop())
  await indexer.start()
  const history = new History(rules, { index: archive.index, indexer, archivist, clock })
  const { requests } = new StoreServer({ node, clock, log, rateLimit: settings.storeRateLimit }, history)
  return { requests, history, indexer, archivist }
}

export async function startLightServices(core: Core, hosting: Hosting): Promise<LightServices> {
  const { node, routes, mail, book, publish } = hosting
  const { settings, clock, log } = core
  const common = { node, clock, log }
  const filterLimits = {
    rateLimit: settings.filterRateLimit,
    maxSubscribers: settings.maxLightClients,
    maxTopics: settings.filterMaxTopics,
    subscriptionTimeout: settings.filterSubscriptionTimeout,
  }
  return {
    filter: settings.filter ? new FilterServer({ ...common, ...filterLimits }) : undefined,
    lightpush: settings.lightpush
      ? new LightpushServer({
          ...common,
          rateLimit: settings.lightpushRateLimit,
          publish,
          pubsubTopicFor: (topic) => routes.pubsubTopicFor(topic),
        })
      : undefined,
    store: settings.store && mail !== undefined ? await startStore(core, hosting, mail) : undefined,
    peerExchange: settings.peerExchange
      ? new PeerExchangeServer({ ...common, rateLimit: PEER_EXCHANGE_RATE }, book)
      : undefined,
  }
}
