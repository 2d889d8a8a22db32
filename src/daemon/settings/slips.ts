// The settings that delete something, and the values of theirs that were most likely meant in another unit.
import type { Given } from './sources.js'

const AGE = { below: 3600, unit: 'seconds', example: 'd' }
const SIZE = { below: 2 ** 20, unit: 'bytes', example: 'GB' }

const DELETING = {
  mailserverRetention: AGE,
  mailserverMaxSize: SIZE,
  maxOutboxAge: { ...AGE, example: 'h' },
  maxOutboxSize: { ...SIZE, example: 'MB' },
}

export type DeletingKey = keyof typeof DELETING
export const DELETING_KEYS: DeletingKey[] = [
  'mailserverRetention',
  'mailserverMaxSize',
  'maxOutboxAge',
  'maxOutboxSize',
]

/** The advice, if the value is in doubt. It then still holds, but not for what was stored before this start. */
export function doubtAbout(key: DeletingKey, { texts }: Given): string | undefined {
  const { below, unit, example } = DELETING[key]
  const text = texts.at(-1)?.trim() ?? ''
  const months = unit === 'seconds' ? /^(\d+) ?M$/.exec(text)?.[1] : undefined
  if (months !== undefined)
    return `${text} means minutes; write ${months}m for that, or ${30 * Number(months)}d for months`
  if (!(Number(text) > 0 && Number(text) < below)) return undefined
  return `${text} means ${unit}; write ${text}${unit === 'seconds' ? 's' : 'B'} for that, or another unit, as in ${text}${example}`
}
