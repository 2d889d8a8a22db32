import { type Command, Option } from 'commander'
import { parseEnode } from '../../address/parse.js'
import { hex, hex0x, parseHex } from '../../base/bytes.js'
import { systemClock, unixSeconds } from '../../base/clock.js'
import { UserError } from '../../base/errors.js'
import { generatePrivateKey } from '../../crypto/secp256k1.js'
import { integer } from '../../daemon/settings/kinds.js'
import { readSecret } from '../../daemon/settings/secrets.js'
import type { Envelope } from '../../envelope/envelope.js'
import { symKeyFromPassword } from '../../envelope/payload.js'
import { Sealer } from '../../envelope/sealer.js'
import type { Topic } from '../../envelope/topic.js'
import { DAY, DEFAULT_MAILSERVER_PASSWORD, HistoryClient } from '../../mail/client.js'
import { MAX_PAGE_SIZE, SEALED_FORMS, type SealedForm } from '../../mail/requests.js'
import { CLOCK_ALLOWANCE } from '../../waku0/admission.js'
import { decryptionKeys, type KeyOptions, withDecryptionKeys } from '../input/keys.js'
import { collectTopics, type JsonOption, parsedAs, timeOption, withExamples, withTimeout } from '../input/options.js'
import { note, plural, print, printJson } from '../output/text.js'
import { envelopeJson, envelopeLine, openedJson, openWith } from '../output/views.js'
import { joinLegacy } from '../peers/join.js'

interface Options extends JsonOption, KeyOptions {
  from?: number
  to?: number
  topic?: Topic[]
  limit: number
  cursor?: Buffer
  mailserverPassword?: string
  mailserverPasswordFile?: string
  form?: SealedForm
  hex?: true
  timeout: number
}

function passwordFor(enode: string, { mailserverPassword, mailserverPasswordFile: file }: Options): string {
  return (
    mailserverPassword ??
    (file && readSecret(file)) ??
    parseEnode(enode).password ??
    process.env.WAKU_BRIDGE_MAILSERVER_PASSWORD ??
    DEFAULT_MAILSERVER_PASSWORD
  )
}

async function history(enode: string, options: Options): Promise<void> {
  const { to = unixSeconds(systemClock) + CLOCK_ALLOWANCE, from = Math.max(0, to - DAY) } = options
  const { topic: topics, limit, form, timeout } = options
  const [keys, symKey] = await Promise.all([decryptionKeys(options), symKeyFromPassword(passwordFor(enode, options))])
  const { node, peer } = await joinLegacy(enode, [], timeout)
  const client = new HistoryClient(node, generatePrivateKey(), new Sealer(), systemClock)
  let printed = Promise.resolve()
  const onEnvelope = (envelope: Envelope): void => {
    const opened = openWith(keys, envelope.data)
    if (options.json)
      printed = printJson({ ...envelopeJson(envelope), ...openedJson(opened), rlp: hex0x(envelope.rlp) })
    else printed = print(options.hex ? hex(envelope.rlp) : envelopeLine(envelope, opened))
  }
  let [envelopes, pages] = [0, 0]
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
      const page = await client.request(peer, { symKey, from, to, topics, limit, form, timeout, cursor, onEnvelope })
      if (cursor !== undefined && page.cursor?.equals(cursor))
        throw new UserError('the mailserver gives the same cursor again, and would never finish')
      envelopes += page.envelopes
      pages++
      cursor = page.cursor
      await printed
    } while (cursor !== undefined)
  } finally {
    sayHowToResume()
    await node.stop()
  }
  note(`${plural(envelopes, 'envelope')} in ${plural(pages, 'page')}`)
}

export function define(self: Command): void {
  withExamples(self, [
    'waku-bridge history enode://8e0b…9d5e@127.0.0.1:30303 --from 2h --topic 0x007f80ff --password test',
    'waku-bridge history enode://8e0b…9d5e@127.0.0.1:30303 --from 2024-05-01 --hex > envelopes.txt',
  ])
    .option(
      '--from <time>',
      'Unix seconds, a date, or a time ago such as 2h (default: 24 hours before --to)',
      timeOption('--from'),
    )
    .option('--to <time>', 'the same (default: now)', timeOption('--to'))
    .option('--topic <hex>', 'only this 4-byte topic; may be repeated', collectTopics)
    .option('--limit <n>', 'envelopes in a page', parsedAs('--limit', integer(1, MAX_PAGE_SIZE)), MAX_PAGE_SIZE)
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
    .option('--hex', 'print each envelope as a line of hex')
  withTimeout(withDecryptionKeys(self), 'for a silent server').action(history)
}
