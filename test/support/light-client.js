import { systemClock } from '../../dist/base/clock.js'
import { dialFirst } from '../../dist/cli/peers/probe-v2.js'
import { Steps } from '../../dist/cli/peers/steps.js'
import { generatePrivateKey } from '../../dist/crypto/secp256k1.js'
import { hearPushes, subscribe } from '../../dist/waku2/filter/client.js'
import { BASIC_SERVICES, createHost } from '../../dist/waku2/host.js'
import { lightpush } from '../../dist/waku2/lightpush/client.js'
import { decodeWakuMessage, encodeWakuMessage } from '../../dist/waku2/message.js'
import { queryStore } from '../../dist/waku2/store/client.js'
import { CONTENT_TOPIC, wakuMessage } from './data.js'
import { Inbox } from './inbox.js'
import { PUBSUB_TOPIC } from './v2-peer.js'

/** `client` is its agent's name, by which a server chooses how to push. */
export async function lightClient(t, address, client = 'js-waku') {
  const host = await createHost({ key: generatePrivateKey(), client }, BASIC_SERVICES)
  await host.start()
  t.after(() => host.stop())
  const server = await dialFirst(host, address, new Steps(20))
  const pushes = new Inbox()
  await hearPushes(host, server, ({ payload }) => pushes.push(String(Buffer.from(payload))))
  const everything = { includeData: true, contentTopics: [], hashes: [], forward: true, limit: 100 }
  return {
    host,
    server,
    pushes,
    subscribe: (topics = [CONTENT_TOPIC], pubsubTopic = PUBSUB_TOPIC) => subscribe(server, pubsubTopic, topics),
    push: (fields, pubsubTopic = PUBSUB_TOPIC) =>
      lightpush(server, pubsubTopic, encodeWakuMessage(wakuMessage(fields))),
    async query(query) {
      const page = await queryStore(
        server,
        { ...everything, ...query },
        { clock: systemClock, maxSize: 2 ** 22, patience: 0 },
      )
      const texts = page.entries.map(
        ({ message }) => message && String(Buffer.from(decodeWakuMessage(message).payload)),
      )
      return { ...page, texts }
    },
  }
}
