import { existsSync, statSync } from 'node:fs'
import { join } from 'node:path'
import type { Command } from 'commander'
import { hex, hex0x } from '../../base/bytes.js'
import { systemClock, unixSeconds } from '../../base/clock.js'
import { UserError } from '../../base/errors.js'
import { groupBySize } from '../../base/rlp.js'
import { createDataFolder } from '../../daemon/data-folder.js'
import type { Settings } from '../../daemon/settings/definition.js'
import { flagName } from '../../daemon/settings/names.js'
import { loadSettings } from '../../daemon/settings/resolve.js'
import { fullBloom } from '../../envelope/bloom.js'
import { Envelope } from '../../envelope/envelope.js'
import { MAX_UINT32 } from '../../envelope/fields.js'
import type { Topic } from '../../envelope/topic.js'
import type { Archive, Query } from '../../mail/archive.js'
import { openArchive } from '../../mail/open.js'
import { MAX_PAGE_SIZE } from '../../mail/requests.js'
import { readStatusGoFolder } from '../../mail/status-go-folder.js'
import { collectTopics, type JsonOption, timeOption, withExamples } from '../input/options.js'
import { forEachItem, ItemError } from '../input/read.js'
import { Progress } from '../output/progress.js'
import { complain, formatTime, note, plural, print, printJson, report } from '../output/text.js'
import { envelopeJson } from '../output/views.js'

const PLACE_OPTIONS = ['dataDir', 'mailserverPostgresUrl', 'mailserverPostgresUrlFile', 'config'] as const

interface Options extends JsonOption, Partial<Record<(typeof PLACE_OPTIONS)[number], string>> {
  from?: number
  to?: number
  topic?: Topic[]
}

const BATCH_BYTES = 2 * 2 ** 20

async function withArchive(
  options: Options,
  create: boolean,
  use: (archive: Archive, settings: Settings) => Promise<void>,
): Promise<void> {
  const { settings } = await loadSettings(
    PLACE_OPTIONS.flatMap((name) => (options[name] === undefined ? [] : [`--${flagName(name)}=${options[name]}`])),
    process.env,
  )
  const { dataDir, mailserverPostgresUrl } = settings
  if (mailserverPostgresUrl === undefined && create) await createDataFolder(dataDir)
  else if (mailserverPostgresUrl === undefined && !existsSync(join(dataDir, 'archive')))
    throw new UserError(`there is no archive in ${dataDir}; check --data-dir`)
  const archive = await openArchive(dataDir, mailserverPostgresUrl)
  await use(archive, settings).finally(() => archive.close())
}

async function readSource(source: string, add: (envelope: Envelope) => Promise<void>): Promise<void> {
  if (source !== '-' && !existsSync(source)) throw new UserError(`cannot read ${source}: no such file or folder`)
  if (source === '-' || !statSync(source).isDirectory()) {
    return forEachItem(source, async (item) => {
      if (item.type !== 'envelope' && item.type !== 'envelopes') throw new ItemError('expected envelopes')
      for (const envelope of item.type === 'envelope' ? [item.envelope] : item.envelopes) await add(envelope)
    })
  }
  for await (const { key, envelope } of readStatusGoFolder(source)) {
    if (envelope instanceof Envelope) await add(envelope)
    else {
      complain(`entry ${hex0x(key.subarray(0, 40))}: ${envelope.message}`)
      process.exitCode = 1
    }
  }
}

async function importInto(
  archive: Archive,
  { mailserverRetention, mailserverMaxSize }: Settings,
  source: string,
  options: Options,
): Promise<void> {
  const progress = new Progress()
  const cutoff = mailserverRetention === 0 ? 0 : unixSeconds(systemClock) - mailserverRetention
  let batch: Envelope[] = []
  let [read, imported, old, size] = [0, 0, 0, 0]
  const flush = async (): Promise<void> => {
    imported += await archive.put(batch)
    batch = []
    size = 0
  }
  await readSource(source, async (envelope) => {
    read++
    if (envelope.sent < cutoff) old++
    batch.push(envelope)
    size += envelope.rlp.length + 256
    if (size >= BATCH_BYTES) await flush()
    progress.show(() => `importing: ${plural(read, 'envelope')}, up to ${formatTime(envelope.sent)}`)
  }).finally(() => progress.clear())
  await flush()
  await (options.json
    ? printJson({ read, imported, known: read - imported })
    : print(`Imported ${plural(imported, 'envelope')}; the archive had ${read - imported} of them already.`))
  if (old > 0)
    note(
      `The daemon will delete ${plural(old, 'envelope')} older than --mailserver-retention; set it to 0 to keep them.`,
    )
  if (mailserverMaxSize > 0 && (await archive.stats()).bytes > mailserverMaxSize)
    note('The daemon will cut the archive down to --mailserver-max-size; raise it to keep everything.')
}

async function exportFrom(archive: Archive, { from = 0, to = MAX_UINT32, topic = [], json }: Options): Promise<void> {
  const query: Query = { lower: from, upper: to, topics: topic, bloom: fullBloom(), limit: MAX_PAGE_SIZE }
  do {
    const { entries, cursor } = await archive.find(query)
    for (const group of groupBySize(entries, ({ size }) => size, BATCH_BYTES)) {
      for (const rlp of await archive.read(group.map(({ key }) => key)))
        await (json ? printJson({ ...envelopeJson(new Envelope(rlp)), rlp: hex0x(rlp) }) : print(hex(rlp)))
    }
    query.cursor = cursor
  } while (query.cursor !== undefined)
}

async function showStats(archive: Archive, { json }: Options): Promise<void> {
  const stats = await archive.stats()
  const time = (seconds: number | undefined): string | undefined =>
    seconds === undefined ? undefined : formatTime(seconds)
  await report(json, stats, 'Archive', [
    ['envelopes', stats.envelopes],
    ['v2 messages', stats.messages],
    ['bytes', stats.bytes],
    ['oldest', time(stats.oldest)],
    ['newest', time(stats.newest)],
  ])
}

export function define(self: Command): void {
  const subcommand = (usage: string, description: string, example: string): Command =>
    withExamples(self.command(usage).description(description), [`waku-bridge archive ${example}`])
      .option('--data-dir <path>', 'the data folder, whose daemon must be stopped')
      .option('--mailserver-postgres-url <url>', 'a PostgreSQL archive in its place')
      .option('--mailserver-postgres-url-file <path>', 'the same, from a file')
      .option('--config <path>', "the daemon's settings file, to take those from")
  subcommand(
    'import <source>',
    'Bring in a status-go LevelDB folder, which is not changed, or a file of envelopes',
    'import /var/lib/statusd/wnode',
  ).action((source: string, options: Options) =>
    withArchive(options, true, (opened, settings) => importInto(opened, settings, source, options)),
  )
  subcommand('export', 'Print the envelopes as lines of hex, oldest first', 'export --from 7d > envelopes.txt')
    .option('--from <time>', 'Unix seconds, a date, or a time ago such as 2h', timeOption('--from'))
    .option('--to <time>', 'the same', timeOption('--to'))
    .option('--topic <hex>', 'only this 4-byte topic; may be repeated', collectTopics)
    .action((options: Options) => withArchive(options, false, (opened) => exportFrom(opened, options)))
  subcommand('stats', 'Count the envelopes and their bytes', 'stats --json').action((options: Options) =>
    withArchive(options, false, (opened) => showStats(opened, options)),
  )
}
