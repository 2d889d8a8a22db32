import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { formatNodeRecord, type NodeRecord } from '../address/record.js'
import { unixSeconds } from '../base/clock.js'
import { checkFormatVersion, parseJsonObject, writePrivateFile } from '../base/files.js'
import { readTextFile } from '../base/text.js'
import { makeOwnRecord, type RecordFacts } from '../waku2/own-record.js'
import type { Core } from './parts.js'

const RECORD_FILE_VERSION = 1

/** Our v2 record. It is the last start's if nothing has changed, and else has a higher sequence number. */
export async function keepOwnRecord({ settings, clock }: Core, key: Buffer, facts: RecordFacts): Promise<NodeRecord> {
  const path = join(settings.dataDir, 'record.json')
  const stored = existsSync(path) ? parseJsonObject(readTextFile(path, 'the node record')) : undefined
  if (stored !== undefined) checkFormatVersion(stored.version, RECORD_FILE_VERSION, path)
  const last = Number.isSafeInteger(stored?.sequence) ? Math.max(0, Number(stored?.sequence)) : 0
  const same = makeOwnRecord(key, facts, last)
  if (formatNodeRecord(same) === stored?.enr) return same
  // By the clock, so that it rises even if the file is lost.
  const sequence = Math.max(last + 1, unixSeconds(clock))
  const record = makeOwnRecord(key, facts, sequence)
  await writePrivateFile(
    path,
    `${JSON.stringify({ version: RECORD_FILE_VERSION, sequence, enr: formatNodeRecord(record) }, null, 2)}\n`,
  )
  return record
}
