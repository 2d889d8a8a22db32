import { BoundedMap } from '../base/bounded-map.js'
import type { Clock } from '../base/clock.js'
import type { LogFields, Logger } from '../base/log.js'
import { printable } from '../base/text.js'
import { TokenBucket } from '../base/token-bucket.js'
import type { Settings } from './settings/definition.js'

const REPEAT_BURST = 10
const REPEATS_PER_SECOND = 1 / 60
const MAX_UNWRITTEN = 4 * 2 ** 20
const SEVERITY: Record<Settings['logLevel'], number> = {
  trace: 0,
  debug: 0,
  info: 1,
  notice: 1,
  warn: 2,
  error: 3,
  fatal: 4,
}

function textValue(value: unknown): string {
  const text = Array.isArray(value) ? value.join(',') : String(value)
  return /^[\w.,:/@[\]-]+$/.test(text) ? text : printable(JSON.stringify(text))
}

function toText(level: string, time: string, fields: LogFields, message: string): string {
  const pairs = Object.entries(fields).map(([name, value]) =>
    value === undefined ? '' : ` ${name}=${textValue(value)}`,
  )
  return `${time} ${level.toUpperCase().padEnd(5)} ${message}${pairs.join('')}\n`
}

/** JSON leaves some characters as they are that a terminal would act on. */
function toJson(level: string, time: string, fields: LogFields, msg: string): string {
  return `${printable(JSON.stringify({ level, time, ...fields, msg }))}\n`
}

export function createLogger(
  { logLevel, logFormat }: Pick<Settings, 'logLevel' | 'logFormat'>,
  out: NodeJS.WritableStream & { writableLength: number },
): Logger & { setLevel(level: Settings['logLevel']): void } {
  const format = logFormat === 'json' ? toJson : toText
  let least = SEVERITY[logLevel]
  const at =
    (level: keyof Logger) =>
    (message: string, fields: LogFields = {}): void => {
      // A reader that has stalled must not grow our memory.
      if (SEVERITY[level] >= least && out.writableLength < MAX_UNWRITTEN)
        out.write(format(level, new Date().toISOString(), fields, message))
    }
  function setLevel(level: Settings['logLevel']): void {
    least = SEVERITY[level]
  }
  return { debug: at('debug'), info: at('info'), warn: at('warn'), error: at('error'), setLevel }
}

/** After ten of a kind, lets one a minute through, with the number that it stands for. Debug lines all pass. */
export function limitRepeats(log: Logger, clock: Clock): Logger {
  const kinds = new BoundedMap<string, { allowance: TokenBucket; suppressed: number }>(1000)
  const at =
    (level: keyof Logger) =>
    (message: string, fields?: LogFields): void => {
      const kind = kinds.getOrCreate(message + (fields?.reason ?? ''), () => ({
        allowance: new TokenBucket(clock, REPEATS_PER_SECOND, REPEAT_BURST),
        suppressed: 0,
      }))
      if (kind.allowance.delay(1) > 0) {
        kind.suppressed++
        return
      }
      kind.allowance.take(1)
      log[level](message, kind.suppressed === 0 ? fields : { ...fields, suppressed: kind.suppressed })
      kind.suppressed = 0
    }
  return {
    debug: (message, fields) => log.debug(message, fields),
    info: at('info'),
    warn: at('warn'),
    error: at('error'),
  }
}
