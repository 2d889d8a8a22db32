import type { Command } from 'commander'
import { hex0x } from '../../base/bytes.js'
import { systemClock, unixSeconds } from '../../base/clock.js'
import { MalformedError, UserError } from '../../base/errors.js'
import { GCM_OVERHEAD } from '../../crypto/aes-gcm.js'
import { DECIMAL } from '../../daemon/settings/kinds.js'
import type { DecryptionKey } from '../../envelope/payload.js'
import { DEFAULT_LEGACY_LIMITS, DEFAULT_POW } from '../../waku0/limits.js'
import { EVERYTHING } from '../../waku0/options.js'
import { decryptionKeys, type KeyOptions, withDecryptionKeys } from '../input/keys.js'
import { type JsonOption, parsedAs, timeOption, withExamples } from '../input/options.js'
import { forEachItem, ItemError } from '../input/read.js'
import type { Item } from '../input/recognise.js'
import { chosenRoutes, type RouteOptions, withRoutes } from '../input/route-options.js'
import { explain, segmentsOf } from '../output/explain.js'
import { type Judge, type Report, reportEnvelope, reportMessage } from '../output/reports.js'
import { paint, plural, print, printJson, table } from '../output/text.js'
import { openedJson, openedRows, openWith, optionsJson, optionsRows } from '../output/views.js'

interface Options extends JsonOption, KeyOptions, RouteOptions {
  explain?: true
  minPow: number
  at?: number
}

interface Shown {
  title: string
  report: Report
  /** What a key may open. */
  data?: Uint8Array
}

function* shownOf(item: Exclude<Item, { type: 'record' }>, judge: Judge): Generator<Shown> {
  if (item.type === 'envelope')
    yield { title: 'Envelope', report: reportEnvelope(item.envelope, judge), data: item.envelope.data }
  else if (item.type === 'waku-message')
    yield {
      title: 'WakuMessage',
      report: reportMessage(item.message, item.bytes.length, judge),
      data: item.message.payload,
    }
  else if (item.type === 'envelopes') {
    for (const [index, envelope] of item.envelopes.entries()) {
      yield {
        title: `Envelope ${index + 1} of ${item.envelopes.length}`,
        report: reportEnvelope(envelope, judge),
        data: envelope.data,
      }
    }
  } else {
    const json = { type: item.type, dialect: item.dialect.id, ...optionsJson(item.options), rlp: hex0x(item.bytes) }
    yield {
      title: `${item.type === 'status' ? 'Status' : 'Status Update'} of ${item.dialect.id}`,
      report: { json, rows: () => optionsRows(item.options) },
    }
  }
}

function whyClosed(data: Uint8Array, keys: DecryptionKey[]): string {
  if (data.length < GCM_OVERHEAD) return `its ${plural(data.length, 'byte')} of data are too few to be encrypted`
  return `the ${keys.length === 1 ? 'key does' : 'keys do'} not fit`
}

async function inspect(input: string | undefined, options: Options): Promise<void> {
  const keys = await decryptionKeys(options)
  const rules = { minPow: options.minPow, maxSize: DEFAULT_LEGACY_LIMITS.maxEnvelopeSize, interests: [EVERYTHING] }
  const routes = chosenRoutes(options)
  let [printed, tried, fitted] = [0, 0, 0]
  await forEachItem(input, async (item) => {
    const judge = { now: options.at ?? unixSeconds(systemClock), rules, routes }
    let broken: MalformedError | undefined
    if (item.type === 'envelopes' && item.envelopes.length === 0 && !options.json)
      await print('An empty list of envelopes')
    const shown: Iterable<Shown> =
      item.type === 'record'
        ? [{ title: 'Node record', report: (await import('../output/record-report.js')).reportRecord(item.record) }]
        : shownOf(item, judge)
    for (const { title, report, data } of shown) {
      const opened = data && openWith(keys, data)
      const closed = data && keys.length > 0 && opened === undefined ? whyClosed(data, keys) : undefined
      if (data !== undefined && keys.length > 0) tried++
      if (opened !== undefined) fitted++
      if (opened instanceof MalformedError) broken = opened
      if (options.json) await printJson(Object.assign(report.json, openedJson(opened), { keyError: closed }))
      else
        await print(
          (printed++ > 0 ? '\n' : '') +
            table(title, [...report.rows(), ...openedRows(opened), ['payload', closed && paint('red', closed)]]),
        )
    }
    if (options.explain)
      await (options.json ? printJson({ type: 'explanation', fields: segmentsOf(item) }) : print(`\n${explain(item)}`))
    if (broken !== undefined) throw new ItemError(`the key fits, but what it opens is broken: ${broken.message}`)
  })
  if (tried > 0 && fitted === 0)
    throw new UserError('wrong key: the input is well formed, but the key opens none of it')
}

export function define(self: Command): void {
  withExamples(self, [
    'waku-bridge inspect 0xcd845f5e10330a844f163f5f8014',
    'waku-bridge inspect --password test envelopes.txt',
    'waku-bridge inspect --explain < packet.bin',
    'waku-bridge inspect enr:-Iu4QB…',
  ])
    .option('--explain', 'also print the bytes, with each field labelled')
    .option('--min-pow <x>', 'the PoW that the judging node demands', parsedAs('--min-pow', DECIMAL), DEFAULT_POW)
    .option('--at <time>', 'judge at this time, not now', timeOption('--at'))
  withRoutes(withDecryptionKeys(self)).action(inspect)
}
