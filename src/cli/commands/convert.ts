import type { Command } from 'commander'
import { hex, hex0x } from '../../base/bytes.js'
import { systemClock, unixSeconds } from '../../base/clock.js'
import {
  crossable,
  DEFAULT_BRIDGE_TTL,
  DEFAULT_SEAL_POW,
  markOf,
  NOT_CROSSING,
  restoreEnvelope,
  sealingOrder,
  sendingTime,
  topicOfContentTopic,
  toWakuMessage,
} from '../../bridge/mapping.js'
import { DECIMAL, integer } from '../../daemon/settings/kinds.js'
import type { Envelope } from '../../envelope/envelope.js'
import { Sealer } from '../../envelope/sealer.js'
import { encodeWakuMessage, type WakuMessage } from '../../waku2/message.js'
import { chosenPubsubTopic, type NetworkOptions, withNetwork } from '../input/network-options.js'
import { type JsonOption, parsedAs, timeOption, withExamples } from '../input/options.js'
import { forEachItem, ItemError } from '../input/read.js'
import { sealWithProgress } from '../output/sealing.js'
import { print, printJson } from '../output/text.js'
import { envelopeJson, messageJson } from '../output/views.js'

interface Options extends JsonOption, NetworkOptions {
  meta: boolean
  bridgeTtl: number
  sealPow: number
  at?: number
}

function printMessage(envelope: Envelope, options: Options): Promise<void> {
  const message = toWakuMessage(envelope, options.meta)
  const bytes = encodeWakuMessage(message)
  return options.json
    ? printJson({ ...messageJson(message, chosenPubsubTopic(options)), protobuf: hex0x(bytes) })
    : print(hex(bytes))
}

async function printEnvelope(message: WakuMessage, options: Options, sealer: Sealer): Promise<void> {
  const crossing = crossable(message)
  const topic = topicOfContentTopic(message.contentTopic) ?? 0
  // An envelope without data does not cross, but it survives the round trip here.
  if (!crossing.crosses && crossing.reason !== 'empty')
    throw new ItemError(`the message does not cross: ${NOT_CROSSING[crossing.reason]}`)
  const rules = { ttl: options.bridgeTtl, pow: options.sealPow, mark: markOf(chosenPubsubTopic(options)) }
  const sent = sendingTime(message, rules.ttl, options.at ?? unixSeconds(systemClock))
  const envelope =
    (options.meta ? restoreEnvelope(message, topic) : undefined) ??
    (await sealWithProgress(sealer, ...sealingOrder(message, topic, sent, rules)))
  await (options.json ? printJson({ ...envelopeJson(envelope), rlp: hex0x(envelope.rlp) }) : print(hex(envelope.rlp)))
}

async function convert(input: string | undefined, options: Options): Promise<void> {
  const sealer = new Sealer()
  await forEachItem(input, async (item) => {
    if (item.type === 'waku-message') await printEnvelope(item.message, options, sealer)
    else if (item.type === 'envelope') await printMessage(item.envelope, options)
    else if (item.type === 'envelopes') for (const envelope of item.envelopes) await printMessage(envelope, options)
    else throw new ItemError('a Status has no form on the other network; expected an envelope or a WakuMessage')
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
  withNetwork(self, '0').action(convert)
}
