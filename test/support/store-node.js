import { systemClock } from '../../dist/base/clock.js'
import { silentLogger } from '../../dist/base/log.js'
import { History, mappingOf } from '../../dist/bridge/history.js'
import { Routes } from '../../dist/bridge/routes.js'
import { generatePrivateKey } from '../../dist/crypto/secp256k1.js'
import { Archivist } from '../../dist/mail/archivist.js'
import { Indexer } from '../../dist/mail/indexer.js'
import { openArchive } from '../../dist/mail/open.js'
import { encodeWakuMessage } from '../../dist/waku2/message.js'
import { V2Node } from '../../dist/waku2/node.js'
import { networkOf } from '../../dist/waku2/sharding.js'
import { StoreServer } from '../../dist/waku2/store/server.js'
import { wakuMessage } from './data.js'
import { Inbox } from './inbox.js'
import { tempFolder } from './process.js'

/** A v2 relay with a store, which is no bridge. Like nwaku, it stores nothing that comes more than 20 s late. */
export async function storeNode(t, { network = networkOf(0, 0), maxAge = 20 } = {}) {
  const [clock, log] = [systemClock, silentLogger]
  const rules = { routes: new Routes(network), envelopeMeta: true }
  const archive = await openArchive(tempFolder())
  const archivist = new Archivist(archive, { seconds: Infinity, bytes: Infinity }, clock, log)
  const indexer = new Indexer(archive.index, mappingOf(rules), clock, log)
  await indexer.start()
  const history = new History(rules, { index: archive.index, indexer, archivist, clock })
  const listening = { address: '127.0.0.1', tcpPort: 0 }
  const node = new V2Node({ key: generatePrivateKey(), network, clock, log, listening, client: 'nwaku' })
  new StoreServer({ node, clock, log, rateLimit: 0 }, history)
  const messages = new Inbox()
  node.on('message', (message, data, _, pubsubTopic) => {
    if (Date.now() / 1000 - Number(message.timestamp) / 1e9 < maxAge) history.take({ pubsubTopic, message, data })
    messages.push(message)
  })
  await node.start()
  t.after(async () => {
    for (const part of [node, indexer, archivist]) await part.stop()
    await archive.close()
  })
  return {
    node,
    messages,
    address: node.multiaddrs[0],
    texts: () => messages.items.map(({ payload }) => String(Buffer.from(payload))),
    /** Resolves when they are stored. */
    post(payloads, fields, pubsubTopic = network.pubsubTopic) {
      for (const message of payloads.map((payload) => wakuMessage({ payload, ...fields }))) {
        const data = encodeWakuMessage(message)
        history.take({ pubsubTopic, message, data })
        void node.publish(data, pubsubTopic)
      }
      return history.flushed()
    },
  }
}
