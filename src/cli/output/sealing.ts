import { formatSpan } from '../../base/text.js'
import { bitsFor, type Envelope } from '../../envelope/envelope.js'
import { type EnvelopeFields, shortSize } from '../../envelope/fields.js'
import type { Sealer, SealOptions } from '../../envelope/sealer.js'
import { Progress } from './progress.js'

/** Room for the largest envelope that any node can be set to take. */
export const MAX_DATA_SIZE = 10 * 2 ** 20

function millions(count: number): string {
  return `${(count / 1e6).toFixed(1)}M`
}

/** Seals with progress on a terminal. Ctrl-C ends the process. */
export async function sealWithProgress(
  sealer: Sealer,
  fields: EnvelopeFields,
  options: SealOptions,
): Promise<Envelope> {
  const progress = new Progress()
  const expected = 2 ** bitsFor(options.pow, shortSize(fields), fields.ttl + (options.ttlMargin ?? 0))
  const startedAt = performance.now()
  const onProgress = (tries: number): void =>
    progress.show(() => {
      const rate = (1000 * tries) / (performance.now() - startedAt)
      // Each try is as likely as the first, so the time to expect does not shrink.
      return `sealing: ${millions(tries)} tries at ${millions(rate)}/s; takes ${millions(expected)}, or ${formatSpan(expected / rate)}, on average`
    })
  const onInterrupt = (): void => {
    progress.clear()
    process.exit(130)
  }
  process.on('SIGINT', onInterrupt)
  try {
    return await sealer.seal(fields, { ...options, onProgress })
  } finally {
    process.off('SIGINT', onInterrupt)
    progress.clear()
  }
}
