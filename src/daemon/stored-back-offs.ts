// v2 peers keep their back-offs while we restart, and would punish a GRAFT within one. So they outlast the process.
import { existsSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { every } from '../base/clock.js'
import { Coalescer } from '../base/coalescer.js'
import { causeOf } from '../base/errors.js'
import { checkFormatVersion, isRecord, parseJsonObject, writePrivateFile } from '../base/files.js'
import type { V2Node } from '../waku2/node.js'
import { BACK_OFF, type BackOff } from '../waku2/relay/back-offs.js'
import type { Core } from './parts.js'

const FILE_VERSION = 1
// A crash may come this long after the last write, and the peers' back-offs begin only then.
const REWRITE_EVERY = 30_000

/** A file that cannot be read costs at most one refused GRAFT, so it is passed over. */
function read(path: string, nowMs: number): BackOff[] {
  const stored = existsSync(path) ? parseJsonObject(readFileSync(path, 'utf8')) : undefined
  if (typeof stored?.version !== 'number' || stored.version < 1) return []
  checkFormatVersion(stored.version, FILE_VERSION, path)
  const { writtenAtMs, isFinal, backOffs } = stored
  const aliveUntil = Number(writtenAtMs) + (isFinal ? 0 : REWRITE_EVERY)
  const passedMs = Math.max(0, nowMs - aliveUntil)
  return (Array.isArray(backOffs) ? backOffs : []).filter(isRecord).flatMap(({ peerId, pubsubTopic, leftMs }) => {
    const left = Number(leftMs) - passedMs
    return left > -BACK_OFF ? { peerId: String(peerId), pubsubTopic: String(pubsubTopic), leftMs: left } : []
  })
}

/** To be called before the node starts. */
export function keepBackOffs({ settings, clock, log, onStop }: Core, node: V2Node): void {
  const path = join(settings.dataDir, 'back-offs.json')
  for (const backOff of read(path, clock.now())) node.relay.backOffs.add(backOff)
  let [isFinal, written, checks] = [false, '', 0]
  const writes = new Coalescer(async () => {
    const backOffs = node.relay.backOffsAtStop.map((each) => ({ ...each, leftMs: Math.ceil(each.leftMs) }))
    const names = backOffs.map(({ peerId, pubsubTopic }) => `${peerId} ${pubsubTopic}`).join()
    const isDue = isFinal || ++checks % (REWRITE_EVERY / 1000) === 0
    // The file is written when the set of back-offs changes. While there are any, it is also renewed now and then.
    const isRenewed = isDue && names !== ''
    if (names === written && !isRenewed) return
    written = names
    const text = JSON.stringify({ version: FILE_VERSION, writtenAtMs: clock.now(), isFinal, backOffs })
    await writePrivateFile(path, `${text}\n`).catch((error: unknown) =>
      log.warn("cannot save the v2 peers' back-offs", { cause: causeOf(error) }),
    )
  })
  const cancel = every(clock, 1000, () => void writes.request())
  onStop(() => {
    cancel()
    isFinal = true
    return writes.request()
  })
}
