import type { Command } from 'commander'
import { hex, hex0x } from '../../base/bytes.js'
import { systemClock, unixSeconds } from '../../base/clock.js'
import {
  DEFAULT_BRIDGE_TTL,
  DEFAULT_SEAL_POW,
  NOT_CROSSING,
  restoreEnvelope,
  sealingOrder,
  sendingTime,
  toWakuMessage,
} from '../../bridge/mapping.js'
import type { Routes } from '../../bridge/routes.js'
import { DECIMAL, integer } from '../../daemon/settings/kinds.js'
import type { Envelope } from '../../envelope/envelope.js'
import { Sealer } from '../../envelope/sealer.js'
import { encodeWakuMessage, type WakuMessage } from '../../waku2/message.js'
import { type JsonOption, parsedAs, timeOption, withExamples } from '../input/options.js'
import { forEachItem, ItemError } from '../input/read.js'
import { chosenRoutes, type RouteOptions, withRoutes } from '../input/route-options.js'
import { sealWithProgress } from '../output/sealing.js'
import { print, printJson } from '../output/text.js'
import { envelopeJson, messageJson } from '../output/views.js'

interface Options extends JsonOption, RouteOptions {
  meta: boolean
  bridgeTtl: number
  sealPow: number
  at?: number
}

function printMessage(envelope: Envelope, options: Options, routes: Routes): Promise<void> {
  const message = routes.routed(envelope.topic, toWakuMessage(envelope, options.meta))
  const bytes = encodeWakuMessage(message)
  return options.json
    ? printJson({ ...messageJson(message, routes.pubsubTopicOf(envelope.topic)), protobuf: hex0x(bytes) })
    : print(hex(bytes))
}

async function printEnvelope(message: WakuMessage, options: Options, routes: Routes, sealer: Sealer): Promise<void> {
  const { contentTopic } = message
  const pubsubTopic = routes.pubsubTopicFor(contentTopic)
  const crossing = routes.crossable(pubsubTopic, message)
  const topic = routes.topicAt({ pubsubTopic, contentTopic }) ?? 0
  // An envelope without data does not cross, but it survives the round trip here.
  if (!crossing.crosses && crossing.reason !== 'empty')
    throw new ItemError(`the message does not cross: ${NOT_CROSSING[crossing.reason]}`)
  const rules = { ttl: options.bridgeTtl, pow: options.sealPow, mark: routes.mark }
  const sent = sendingTime(message, rules.ttl, options.at ?? unixSeconds(systemClock))
  const envelope =
    (options.meta ? restoreEnvelope(message, topic) : undefined) ??
    (await sealWithProgress(sealer, ...sealingOrder(message, topic, sent, rules)))
  await (options.json ? printJson({ ...envelopeJson(envelope), rlp: hex0x(envelope.rlp) }) : print(hex(envelope.rlp)))
}

async function convert(input: string | undefined, options: Options): Promise<void> {
  const [routes, sealer] = [chosenRoutes(options), new Sealer()]
  await forEachItem(input, async (item) => {
    if (item.type === 'waku-message') await printEnvelope(item.message, options, routes, sealer)
    else if (item.type === 'envelope') await printMessage(item.envelope, options, routes)
    else if (item.type === 'envelopes')
      for (const envelope of item.envelopes) await printMessage(envelope, options, routes)
    else
      throw new ItemError(
        `${item.type === 'record' ? 'a node record' : 'a Status'} has no form on the other network; expected an envelope or a WakuMessage`,
      )
  })
}

export function define(self: Command): void {
  withExamples(self, [
    'waku-bridge convert envelopes.txt',
    'waku-bridge convert --cluster-id 16 --shard 32 message.bin | waku-bridge inspect',
  ])
    .option('--no-meta', "neither write an envelope's meta nor restore from it; a message is then always sealed")
    .option(
      '--bridge-ttl <seconds>',
      'the ttl of a new envelope',
      parsedAs('--bridge-ttl', integer(2, 86_400)),
      DEFAULT_BRIDGE_TTL,
    )
    .option('--seal-pow <x>', 'the PoW of a new envelope', parsedAs('--seal-pow', DECIMAL), DEFAULT_SEAL_POW)
    .option('--at <time>', 'seal as a bridge would at this time, not now', timeOption('--at'))
  withRoutes(self).action(convert)
}
