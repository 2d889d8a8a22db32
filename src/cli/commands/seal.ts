import type { Command } from 'commander'
import { hex, hex0x } from '../../base/bytes.js'
import { systemClock, unixSeconds } from '../../base/clock.js'
import { DECIMAL, integer } from '../../daemon/settings/kinds.js'
import { MAX_UINT32 } from '../../envelope/fields.js'
import { Sealer } from '../../envelope/sealer.js'
import type { Topic } from '../../envelope/topic.js'
import { DEFAULT_LEGACY_LIMITS } from '../../waku0/limits.js'
import { encrypter, type KeyOptions, withEncryptionKeys } from '../input/keys.js'
import { type JsonOption, parsedAs, readTopic, timeOption, withExamples } from '../input/options.js'
import { readData } from '../input/read.js'
import { MAX_DATA_SIZE, sealWithProgress } from '../output/sealing.js'
import { note, print, printJson } from '../output/text.js'
import { envelopeJson } from '../output/views.js'

interface Options extends JsonOption, KeyOptions {
  topic: Topic
  ttl: number
  pow: number
  threads?: number
  at?: number
}

async function seal(options: Options): Promise<void> {
  const { topic, ttl, pow, at } = options
  const encrypt = await encrypter(options)
  const input = await readData(MAX_DATA_SIZE)
  const fields = { expiry: (at ?? unixSeconds(systemClock)) + ttl, ttl, topic, data: encrypt?.(input) ?? input }
  const envelope = await sealWithProgress(new Sealer(options.threads), fields, { pow })
  await (options.json ? printJson({ ...envelopeJson(envelope), rlp: hex0x(envelope.rlp) }) : print(hex(envelope.rlp)))
  if (at === undefined && envelope.expiry < unixSeconds(systemClock))
    note('The envelope expired while it was sealed; lower the PoW, or set --at ahead.')
  if (envelope.rlp.length > DEFAULT_LEGACY_LIMITS.maxEnvelopeSize)
    note('The envelope is larger than 1 MiB, which nodes refuse by default.')
}

export function define(self: Command): void {
  withExamples(self, [
    'printf hello | waku-bridge seal --topic 0x007f80ff --ttl 60 --pow 0.2',
    'printf hello | waku-bridge seal --topic 0x007f80ff --password test --sign-key-file my.key',
  ])
    .requiredOption('--topic <hex>', 'the 4-byte topic', readTopic)
    .option('--ttl <seconds>', 'how long it lives', parsedAs('--ttl', integer(1, MAX_UINT32)), 60)
    .option('--pow <x>', 'the PoW to reach', parsedAs('--pow', DECIMAL), 0.2)
    .option(
      '--threads <n>',
      'how many threads search (default: one for each core)',
      parsedAs('--threads', integer(1, 256)),
    )
    .option('--at <time>', 'its sending time (default: now)', timeOption('--at'))
  withEncryptionKeys(self).action(seal)
}
