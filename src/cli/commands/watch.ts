import type { Command } from 'commander'
import { networkAt } from '../../address/parse.js'
import { hex0x } from '../../base/bytes.js'
import { every, sleep, stopwatch, systemClock } from '../../base/clock.js'
import { deferred } from '../../base/deferred.js'
import { messageOf, UsageError, UserError } from '../../base/errors.js'
import { topicOfContentTopic } from '../../bridge/mapping.js'
import { duration, integer } from '../../daemon/settings/kinds.js'
import type { DecryptionKey } from '../../envelope/payload.js'
import type { Topic } from '../../envelope/topic.js'
import { describeEnding } from '../../rlpx/server.js'
import type { WakuMessage } from '../../waku2/message.js'
import { decryptionKeys, type KeyOptions, withDecryptionKeys } from '../input/keys.js'
import { contentTopicsOf, type NetworkOptions, withLight, withNetwork } from '../input/network-options.js'
import { collectTopics, type JsonOption, parsedAs, withExamples, withTimeout } from '../input/options.js'
import { note, print, printJson } from '../output/text.js'
import { envelopeJson, envelopeLine, messageJson, messageLine, openedJson, openWith } from '../output/views.js'
import { joinLegacy, joinLight, joinV2, learnNetwork } from '../peers/join.js'

interface Options extends JsonOption, KeyOptions, NetworkOptions {
  topic?: Topic[]
  contentTopic?: string
  light?: boolean
  count?: number
  for?: number
  timeout: number
}

interface Watching {
  what: string
  /** Resolves with the reason when the peer is gone. */
  ended: Promise<string>
  stop(): Promise<void>
}

type Show = (json: () => unknown, line: () => string) => void
type OnMessage = (message: WakuMessage, pubsubTopic: string) => void

const MAX_UNREAD = 64 * 2 ** 20
const KEEP_ALIVE = 60_000
const REJOINING_TIME = 30_000
const REJOINING_PAUSE = 1000

async function watchLegacy(enode: string, options: Options, keys: DecryptionKey[], show: Show): Promise<Watching> {
  const { node, peer } = await joinLegacy(enode, options.topic ?? 'all', options.timeout, (joining) => {
    joining.on('envelope', (envelope) => {
      // A Whisper peer goes by the bloom, which lets other topics through.
      if (options.topic?.includes(envelope.topic) === false) return
      const opened = openWith(keys, envelope.data)
      show(
        () => ({ ...envelopeJson(envelope), ...openedJson(opened), rlp: hex0x(envelope.rlp) }),
        () => envelopeLine(envelope, opened),
      )
    })
  })
  return {
    what: `${peer.hello.client} on ${peer.session?.dialect.id}`,
    ended: peer.connection.ended.then(describeEnding),
    stop: () => node.stop(),
  }
}

async function watchByFilter(multiaddr: string, options: Options, onMessage: OnMessage): Promise<Watching> {
  const contentTopics = contentTopicsOf(options)
  if (contentTopics.length === 0) throw new UsageError('a light client needs --topic or --content-topic')
  const { hearPushes, keepSubscription, subscribe } = await import('../../waku2/filter/client.js')
  const { host, server, pubsubTopic, ended, stop } = await joinLight(multiaddr, options, options.timeout)
  const lost = deferred<string>()
  const stopRenewing = every(systemClock, KEEP_ALIVE, () =>
    keepSubscription(server).catch((error: unknown) => lost.resolve(messageOf(error))),
  )
  function leave(): Promise<void> {
    stopRenewing()
    return stop()
  }
  try {
    await hearPushes(host, server, (message) => onMessage(message, pubsubTopic))
    await subscribe(server, pubsubTopic, contentTopics)
  } catch (error) {
    await leave()
    throw error
  }
  return { what: `${pubsubTopic} by filter`, ended: Promise.race([ended, lost.promise]), stop: leave }
}

async function watchByRelay(multiaddr: string, options: Options, onMessage: OnMessage): Promise<Watching> {
  const { node, link } = await joinV2(multiaddr, options, options.timeout, (joining) => {
    const { pubsubTopic } = joining.network
    let wasOutside = false
    joining.contentTopicsOn = () => contentTopicsOf(options)
    joining.on('message', (message) => onMessage(message, pubsubTopic))
    joining.on('peers', () => {
      if (wasOutside || joining.fallback.hearingOn(pubsubTopic).by !== 'gossip') return
      wasOutside = true
      note('The peer keeps us out of its mesh, so messages are missed. If it has a filter service, name a topic.')
    })
  })
  return {
    what: node.network.pubsubTopic,
    ended: link.ended.then(() => link.dropped ?? 'connection closed'),
    stop: () => node.stop(),
  }
}

/** Joins again whenever the peer is lost, and ends only if the peer stays away. */
async function persistently(join: () => Promise<Watching>): Promise<Watching> {
  let current = await join()
  let isStopped = false
  async function rejoin(): Promise<Watching | undefined> {
    for (const waited = stopwatch(systemClock); !isStopped && waited() < REJOINING_TIME; ) {
      await sleep(systemClock, REJOINING_PAUSE)
      const joined = await join().catch(() => undefined)
      if (joined !== undefined) return joined
    }
    return undefined
  }
  async function keepWatching(): Promise<string> {
    for (;;) {
      const reason = await current.ended
      if (isStopped) return reason
      note(`The peer is lost (${reason}). Connecting again; messages are missed meanwhile.`)
      await current.stop()
      const joined = await rejoin()
      if (joined === undefined) return reason
      current = joined
      note('Watching again.')
    }
  }
  return {
    what: current.what,
    ended: keepWatching(),
    stop() {
      isStopped = true
      return current.stop()
    },
  }
}

async function watchV2(multiaddr: string, given: Options, keys: DecryptionKey[], show: Show): Promise<Watching> {
  const options = await learnNetwork(multiaddr, given, given.timeout)
  const onMessage: OnMessage = (message, pubsubTopic) => {
    const { contentTopic } = message
    if (
      options.topic?.includes(topicOfContentTopic(contentTopic) ?? -1) === false ||
      contentTopic !== (options.contentTopic ?? contentTopic)
    )
      return
    const opened = openWith(keys, message.payload)
    show(
      () => ({ ...messageJson(message, pubsubTopic), ...openedJson(opened) }),
      () => messageLine(message, pubsubTopic, opened),
    )
  }
  return persistently(() => (options.light ? watchByFilter : watchByRelay)(multiaddr, options, onMessage))
}

async function watch(address: string, options: Options): Promise<void> {
  const keys = await decryptionKeys(options)
  const done = deferred<string | undefined>()
  let left = options.count ?? Infinity
  const show: Show = (json, line) => {
    if (process.stdout.writableLength > MAX_UNREAD) done.resolve('the output is not being read')
    else if (left-- > 0) void (options.json ? printJson(json()) : print(line()))
    if (left <= 0) done.resolve(undefined)
  }
  const watching = await (networkAt(address) === 'legacy' ? watchLegacy : watchV2)(address, options, keys, show)
  note(`Watching ${watching.what}. Ctrl-C stops.`)
  const finish = (): void => done.resolve(undefined)
  process.once('SIGINT', finish).once('SIGTERM', finish)
  if (options.for !== undefined) setTimeout(finish, options.for * 1000)
  const failure = await Promise.race([done.promise, watching.ended])
  await watching.stop()
  if (failure !== undefined) throw new UserError(`the watch has ended: ${failure}`)
}

export function define(self: Command): void {
  withExamples(self, [
    'waku-bridge watch enode://8e0b…9d5e@127.0.0.1:30303 --topic 0x007f80ff --password test',
    'waku-bridge watch /ip4/127.0.0.1/tcp/9000/p2p/16Uiu2… --count 10 --json',
  ])
    .option('--topic <hex>', 'only this 4-byte topic; may be repeated', collectTopics)
    .option('--content-topic <topic>', 'on v2, only this content topic')
    .option('--count <n>', 'stop after this many', parsedAs('--count', integer(1)))
    .option('--for <time>', 'stop after this long', parsedAs('--for', duration(0, 20 * 86_400)))
  withTimeout(withNetwork(withDecryptionKeys(withLight(self, 'filter')), "the peer's"), 'to connect').action(watch)
}
