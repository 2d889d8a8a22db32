import { readFileSync } from 'node:fs'
import { causeOf, UserError } from './errors.js'

/** Escapes whatever could steer a terminal or reorder a line. */
export function printable(text: string): string {
  return text.replace(/[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu, (character) => {
    return character === '\n' ? '\\n' : `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`
  })
}

export function formatSpan(seconds: number): string {
  const [unit, scale] = (
    [
      ['days', 86_400],
      ['h', 3600],
      ['min', 60],
    ] as const
  ).find(([, each]) => seconds >= 2 * each) ?? ['s', 1]
  return `${Math.round(seconds / scale)} ${unit}`
}

/** Old Windows tools end a text file with it. */
export const CTRL_Z = '\x1a'

export type TextEncoding = 'utf-8' | 'utf-16le' | 'utf-16be'

/** By the byte-order mark, or else by the zero bytes that ASCII leaves in UTF-16. */
export function detectEncoding(head: Uint8Array): TextEncoding {
  if (head[0] === 0xff && head[1] === 0xfe) return 'utf-16le'
  if (head[0] === 0xfe && head[1] === 0xff) return 'utf-16be'
  if (head.length >= 4 && head[0] !== 0 && head[1] === 0 && head[2] !== 0 && head[3] === 0) return 'utf-16le'
  if (head.length >= 4 && head[0] === 0 && head[1] !== 0 && head[2] === 0 && head[3] !== 0) return 'utf-16be'
  return 'utf-8'
}

/** A small text file in any Unicode encoding, without its byte-order mark and with \n for line ends. */
export function readTextFile(path: string, what: string, comments?: RegExp): string {
  let bytes: Buffer
  try {
    bytes = readFileSync(path)
  } catch (error) {
    throw new UserError(`cannot read ${what} ${path}: ${causeOf(error)}`)
  }
  const text = new TextDecoder(detectEncoding(bytes)).decode(bytes).replace(/\r\n?/g, '\n')
  // A comment in a code page does no harm.
  if (/[\0\ufffd]/.test(comments ? text.replace(comments, '') : text))
    throw new UserError(`${what} ${path} is not UTF-8 or UTF-16 text; save it as UTF-8`)
  return text.replace(/^\ufeff+/, '').replaceAll(CTRL_Z, '')
}

/** The one line of a file that holds a key or a password. */
export function readSecretFile(path: string, what: string): string {
  const secret = readTextFile(path, what).trim()
  if (secret === '') throw new UserError(`${what} ${path} is empty`)
  return secret
}

/** Two letters that have changed places count as one slip. */
export function editDistance(a: string, b: string): number {
  const rows = [Array.from({ length: b.length + 1 }, (_, index) => index)]
  for (let i = 0; i < a.length; i++) {
    const [row, next] = [rows[i], [i + 1]]
    for (let j = 0; j < b.length; j++) {
      const swapped = i > 0 && j > 0 && a[i] === b[j - 1] && a[i - 1] === b[j] ? rows[i - 1][j - 1] + 1 : Infinity
      next.push(Math.min(next[j] + 1, row[j + 1] + 1, row[j] + (a[i] === b[j] ? 0 : 1), swapped))
    }
    rows.push(next)
  }
  return rows[a.length][b.length]
}

/** The candidate that `word` most likely misspells, if any is close. */
export function nearest(word: string, candidates: readonly string[]): string | undefined {
  const score = (candidate: string): number =>
    Math.min(editDistance(word, candidate), word.length >= 3 && candidate.includes(word) ? 2.5 : Infinity)
  const best = candidates.toSorted((a, b) => score(a) - score(b)).at(0)
  return best !== undefined && score(best) <= Math.max(2.5, word.length / 2.5) ? best : undefined
}
