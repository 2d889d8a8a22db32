// Filter, lightpush and store, each where it is switched on.
import { History, mappingOf } from '../bridge/history.js'
import { Indexer } from '../mail/indexer.js'
import { FilterServer } from '../waku2/filter/server.js'
import { type LightpushOptions, LightpushServer } from '../waku2/lightpush/server.js'
import type { V2Node } from '../waku2/node.js'
import { StoreServer } from '../waku2/store/server.js'
import type { Core, LightServices, MailParts } from './parts.js'

async function startStore(
  { settings, clock, log, onStop }: Core,
  node: V2Node,
  { archive, archivist }: MailParts,
): Promise<LightServices['store']> {
  const rules = { pubsubTopic: node.network.pubsubTopic, envelopeMeta: settings.envelopeMeta }
  const indexer = new Indexer(archive.index, mappingOf(rules), clock, log)
  onStop(() => indexer.stop())
  await indexer.start()
  const history = new History(rules, { index: archive.index, indexer, archivist, clock })
  const { requests } = new StoreServer({ node, clock, log, rateLimit: settings.storeRateLimit }, history)
  return { requests, history, indexer, archivist }
}

export async function startLightServices(
  core: Core,
  node: V2Node,
  mail: MailParts | undefined,
  publish: LightpushOptions['publish'],
): Promise<LightServices> {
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
      ? new LightpushServer({ ...common, rateLimit: settings.lightpushRateLimit, publish })
      : undefined,
    store: settings.store && mail !== undefined ? await startStore(core, node, mail) : undefined,
  }
}
