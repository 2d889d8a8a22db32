import { type Command, Option } from 'commander'
import { networkAt } from '../../address/parse.js'
import { hex, hex0x, parseHex } from '../../base/bytes.js'
import { systemClock, unixSeconds } from '../../base/clock.js'
import { UserError } from '../../base/errors.js'
import { integer } from '../../daemon/settings/kinds.js'
import type { Envelope } from '../../envelope/envelope.js'
import { DAY, DEFAULT_MAILSERVER_PASSWORD } from '../../mail/client.js'
import { MAX_PAGE_SIZE, SEALED_FORMS } from '../../mail/requests.js'
import { CLOCK_ALLOWANCE } from '../../waku0/admission.js'
import { decodeWakuMessage } from '../../waku2/message.js'
import { decryptionKeys, type KeyOptions, withDecryptionKeys } from '../input/keys.js'
import { withNetwork } from '../input/network-options.js'
import { collectTopics, type JsonOption, parsedAs, timeOption, withExamples, withTimeout } from '../input/options.js'
import { note, plural, print, printJson } from '../output/text.js'
import { envelopeJson, envelopeLine, messageJson, messageLine, openedJson, openWith } from '../output/views.js'
import { openMailserver, openStoreNode, type SourceOptions } from '../peers/history-sources.js'

interface Options extends JsonOption, KeyOptions, Omit<SourceOptions, 'from' | 'to'> {
  from?: number
  to?: number
  cursor?: Buffer
  hex?: true
}

async function history(address: string, options: Options): Promise<void> {
  const { to = unixSeconds(systemClock) + CLOCK_ALLOWANCE, from = Math.max(0, to - DAY) } = options
  const isLegacy = networkAt(address) === 'legacy'
  const keys = await decryptionKeys(options)
  let printed = Promise.resolve()
  let [found, pages] = [0, 0]
  const onEnvelope = (envelope: Envelope): void => {
    const opened = openWith(keys, envelope.data)
    found++
    if (options.json)
      printed = printJson({ ...envelopeJson(envelope), ...openedJson(opened), rlp: hex0x(envelope.rlp) })
    else printed = print(options.hex ? hex(envelope.rlp) : envelopeLine(envelope, opened))
  }
  const onMessage = (data: Uint8Array, pubsubTopic: string): void => {
    const message = decodeWakuMessage(data)
    const opened = openWith(keys, message.payload)
    found++
    if (options.json) printed = printJson({ ...messageJson(message, pubsubTopic), ...openedJson(opened) })
    else printed = print(options.hex ? hex(data) : messageLine(message, pubsubTopic, opened))
  }
  const wanted = { ...options, from, to }
  const source = await (isLegacy
    ? openMailserver(address, wanted, onEnvelope)
    : openStoreNode(address, wanted, onMessage))
  let { cursor } = options
  const sayHowToResume = (): void =>
    cursor && note(`To go on from the last whole page, add: --from ${from} --to ${to} --cursor ${hex0x(cursor)}`)
  for (const signal of ['SIGINT', 'SIGTERM']) {
    process.once(signal, () => {
      sayHowToResume()
      process.stdout.write('', () => process.kill(process.pid, signal))
    })
  }
  try {
    do {
      const next = await source.page(cursor)
      if (cursor !== undefined && next?.equals(cursor))
        throw new UserError(
          `the ${isLegacy ? 'mailserver' : 'store node'} gives the same cursor again, and would never finish`,
        )
      pages++
      cursor = next
      await printed
    } while (cursor !== undefined)
  } finally {
    sayHowToResume()
    await source.stop()
  }
  note(`${plural(found, isLegacy ? 'envelope' : 'message')} in ${plural(pages, 'page')}`)
}

export function define(self: Command): void {
  withExamples(self, [
    'waku-bridge history enode://8e0b…9d5e@127.0.0.1:30303 --from 2h --topic 0x007f80ff --password test',
    'waku-bridge history enode://8e0b…9d5e@127.0.0.1:30303 --from 2024-05-01 --hex > envelopes.txt',
    'waku-bridge history /ip4/127.0.0.1/tcp/9000/p2p/16Uiu2… --from 2h --content-topic /app/1/chat/proto',
  ])
    .option(
      '--from <time>',
      'Unix seconds, a date, or a time ago such as 2h (default: 24 hours before --to)',
      timeOption('--from'),
    )
    .option('--to <time>', 'the same (default: now)', timeOption('--to'))
    .option('--topic <hex>', 'only this 4-byte topic; may be repeated', collectTopics)
    .option('--content-topic <topic>', 'on v2, only this content topic')
    .option(
      '--limit <n>',
      'the size of a page; on v2 at most 100',
      parsedAs('--limit', integer(1, MAX_PAGE_SIZE)),
      MAX_PAGE_SIZE,
    )
    .option('--cursor <hex>', 'resume where an interrupted run has stopped', (text) => parseHex(text, '--cursor'))
    .option(
      '--mailserver-password <text>',
      `the mailserver's password (default: the enode's, WAKU_BRIDGE_MAILSERVER_PASSWORD, or ${DEFAULT_MAILSERVER_PASSWORD})`,
    )
    .option('--mailserver-password-file <path>', 'the same, from a file')
    .addOption(
      new Option('--form <form>', "the form of the request (default: by the server's client name)").choices(
        SEALED_FORMS,
      ),
    )
    .option('--hex', 'print each as a line of hex')
  withTimeout(withNetwork(withDecryptionKeys(self), "the peer's"), 'for a silent server').action(history)
}
