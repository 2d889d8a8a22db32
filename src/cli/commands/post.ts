import type { Command } from 'commander'
import { networkAt } from '../../address/parse.js'
import { hex0x } from '../../base/bytes.js'
import { systemClock, unixSeconds } from '../../base/clock.js'
import { UsageError, UserError } from '../../base/errors.js'
import { contentTopicOf, DEFAULT_SEAL_POW } from '../../bridge/mapping.js'
import { DECIMAL, integer } from '../../daemon/settings/kinds.js'
import { MAX_UINT32 } from '../../envelope/fields.js'
import { Sealer } from '../../envelope/sealer.js'
import { formatTopic, type Topic } from '../../envelope/topic.js'
import { describeEnding } from '../../rlpx/server.js'
import { explainRefusal } from '../../waku0/admission.js'
import { encodeWakuMessage, flawOf, messageHash } from '../../waku2/message.js'
import { encrypter, type KeyOptions, withEncryptionKeys } from '../input/keys.js'
import { type NetworkOptions, withLight, withNetwork } from '../input/network-options.js'
import { type JsonOption, parsedAs, readTopic, withExamples, withTimeout } from '../input/options.js'
import { readData } from '../input/read.js'
import { MAX_DATA_SIZE, sealWithProgress } from '../output/sealing.js'
import { print, printJson } from '../output/text.js'
import { joinLegacy, joinLight, joinV2, learnNetwork } from '../peers/join.js'
import { Steps } from '../peers/steps.js'

interface Options extends JsonOption, KeyOptions, NetworkOptions {
  topic?: Topic
  contentTopic?: string
  ttl: number
  pow?: number
  ephemeral?: true
  light?: boolean
  timeout: number
}

/** `received` is all that can be known of a peer that sends no confirmations. */
interface Posted {
  hash: string
  status: 'confirmed' | 'received'
}

async function postLegacy(enode: string, data: Buffer, { topic, ttl, timeout, ...options }: Options): Promise<Posted> {
  if (topic === undefined) throw new UsageError('a legacy peer needs --topic')
  const { node, peer } = await joinLegacy(enode, [], timeout)
  try {
    const demanded = peer.session?.terms?.pow ?? 0
    const pow = options.pow ?? Math.max(demanded, DEFAULT_SEAL_POW)
    if (pow < demanded) throw new UserError(`the peer demands a PoW of ${demanded}; raise --pow`)
    // A light client names its topics just after its Status.
    await new Steps(timeout).run('Ping', () => peer.connection.ping())
    const session = peer.sender.route(topic, pow)
    if (session === undefined)
      throw new UserError(`the peer does not want topic ${formatTopic(topic)}; "waku-bridge probe" shows what it wants`)
    const envelope = await sealWithProgress(
      new Sealer(),
      { expiry: unixSeconds(systemClock) + ttl, ttl, topic, data },
      { pow },
    )
    if (!peer.sender.delivers(envelope, envelope.pow))
      throw new UserError('the peer would not keep the envelope; make it smaller, or raise --pow')
    const goal = session.terms?.confirmations ? 'confirmed' : 'read'
    const answered = new Promise<void>((resolve, reject) => {
      void peer.connection.ended.then((ending) => reject(new UserError(describeEnding(ending))))
      node.on('progress', (_, progress, detail) => {
        if (progress === goal) resolve()
        else if (progress === 'rejected') reject(new UserError(`the peer rejected the envelope: ${detail}`))
      })
      const admission = node.post(envelope)
      if (!admission.accepted)
        reject(new UserError(explainRefusal(admission.reason, envelope, unixSeconds(systemClock), node.postingRules)))
    })
    await new Steps(timeout).run('posting', () => answered)
    return { hash: hex0x(envelope.hash), status: goal === 'read' ? 'received' : goal }
  } finally {
    await node.stop()
  }
}

/** Resolves with the pubsub topic. */
async function postByLightpush(multiaddr: string, data: Uint8Array, options: Options): Promise<string> {
  const { lightpush } = await import('../../waku2/lightpush/client.js')
  const { server, pubsubTopic, stop } = await joinLight(multiaddr, options, options.timeout)
  await new Steps(options.timeout).run('posting', () => lightpush(server, pubsubTopic, data)).finally(stop)
  return pubsubTopic
}

async function postByRelay(multiaddr: string, data: Uint8Array, options: Options): Promise<string> {
  const { node, link } = await joinV2(multiaddr, options, options.timeout)
  try {
    if (!node.fits(data.length))
      throw new UserError(`v2 peers would reject the message: it is larger than ${node.maxMessageSize / 1024} KiB`)
    const answer = await new Steps(options.timeout).run('posting', () =>
      node.relay.deliver(data, node.network.pubsubTopic),
    )
    if (!answer.has) throw new UserError(`the peer does not have the message: ${answer.reason}`)
    // Such a peer sends a new message back when asked, if it has accepted it.
    if (answer.evidence === 'ping' && link.sendsBack)
      throw new UserError('the peer has read the message, and discarded it')
    return node.network.pubsubTopic
  } finally {
    await node.stop()
  }
}

async function postV2(multiaddr: string, payload: Buffer, given: Options, encrypted: boolean): Promise<Posted> {
  const contentTopic = given.contentTopic ?? (given.topic === undefined ? undefined : contentTopicOf(given.topic))
  if (contentTopic === undefined) throw new UsageError('a v2 peer needs --topic or --content-topic')
  const options = await learnNetwork(multiaddr, given, given.timeout)
  const message = {
    payload,
    contentTopic,
    version: Number(encrypted),
    timestamp: BigInt(Date.now()) * 1_000_000n,
    ephemeral: options.ephemeral,
  }
  const flaw = flawOf(message)
  if (flaw !== undefined) throw new UserError(`v2 peers would reject the message: ${flaw}`)
  const pubsubTopic = await (options.light ? postByLightpush : postByRelay)(
    multiaddr,
    encodeWakuMessage(message),
    options,
  )
  return { hash: hex0x(messageHash(pubsubTopic, message)), status: 'received' }
}

async function post(address: string, text: string | undefined, options: Options): Promise<void> {
  const send = networkAt(address) === 'legacy' ? postLegacy : postV2
  const encrypt = await encrypter(options)
  const input = text === undefined ? await readData(MAX_DATA_SIZE) : Buffer.from(text)
  const posted = await send(address, encrypt?.(input) ?? input, options, encrypt !== undefined)
  await (options.json ? printJson(posted) : print(`${posted.hash} ${posted.status} by the peer`))
}

export function define(self: Command): void {
  withExamples(self, [
    'waku-bridge post enode://8e0b…9d5e@127.0.0.1:30303 --topic 0x007f80ff --password test hello',
    'waku-bridge post /ip4/127.0.0.1/tcp/9000/p2p/16Uiu2… --content-topic /app/1/chat/proto < message.bin',
  ])
    .option('--topic <hex>', 'the 4-byte topic', readTopic)
    .option('--content-topic <topic>', 'on v2, any content topic in its place')
    .option('--ttl <seconds>', 'how long an envelope lives', parsedAs('--ttl', integer(1, MAX_UINT32)), 60)
    .option(
      '--pow <x>',
      'the PoW of an envelope (default: what the peer demands, and at least 0.2)',
      parsedAs('--pow', DECIMAL),
    )
    .option('--ephemeral', 'on v2, ask that it is not stored')
  withTimeout(withNetwork(withEncryptionKeys(withLight(self, 'lightpush')), "the peer's"), 'for each step').action(post)
}
