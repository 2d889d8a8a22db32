import { isUtf8 } from 'node:buffer'
import { asBuffer, hex0x } from '../../base/bytes.js'
import { printable } from '../../base/text.js'

/** Labels and their values. A row without a value is left out. */
export type Rows = [label: string, value: string | number | undefined][]

const STYLES = { bold: 1, dim: 2, red: 31, green: 32, cyan: 36 } as const

function hasColour(): boolean {
  const { NO_COLOR, FORCE_COLOR, TERM } = process.env
  if (NO_COLOR) return false
  return FORCE_COLOR ? FORCE_COLOR !== '0' : process.stdout.isTTY && TERM !== 'dumb'
}

const COLOUR = hasColour()

export function paint(style: keyof typeof STYLES, text: string): string {
  return COLOUR ? `\x1b[${STYLES[style]}m${text}\x1b[0m` : text
}

// A write for each line would cost more than making the line.
const CHUNK = 64 * 1024
let unwritten = ''
let drained: Promise<void> | undefined

export function flush(): void {
  if (unwritten !== '') process.stdout.write(unwritten)
  unwritten = ''
}

/** Waits while the reader is behind, which is what keeps memory constant. */
export async function print(text: string): Promise<void> {
  if (unwritten === '') setImmediate(flush)
  unwritten += `${text}\n`
  if (unwritten.length >= CHUNK) flush()
  if (!process.stdout.writableNeedDrain) return
  drained ??= new Promise((resolve) => process.stdout.once('drain', resolve))
  await drained
  drained = undefined
}

export function printJson(value: unknown): Promise<void> {
  return print(printable(JSON.stringify(value)))
}

export function note(text: string): void {
  flush()
  process.stderr.write(`${printable(text)}\n`)
}

export function complain(text: string): void {
  note(`waku-bridge: ${text}`)
}

/** Values must be printable already. */
export function table(title: string, rows: Rows): string {
  const given = rows.filter(([, value]) => value !== undefined)
  const width = Math.max(...given.map(([label]) => label.length))
  return [
    paint('bold', title),
    ...given.map(([label, value]) => `  ${paint('dim', label.padEnd(width))}  ${value}`),
  ].join('\n')
}

export function report(json: boolean | undefined, value: unknown, title: string, rows: Rows): Promise<void> {
  return json ? printJson(value) : print(table(title, rows))
}

export function plural(count: number, noun: string): string {
  // Not toLocaleString, whose first call takes as long as the rest of a short command.
  return `${String(count).replace(/\B(?=(\d{3})+$)/g, ',')} ${noun}${count === 1 ? '' : 's'}`
}

export function formatTime(seconds: number): string {
  return new Date(seconds * 1000)
    .toISOString()
    .replace('T', ' ')
    .replace(/(\.000)?Z$/, ' UTC')
}

export function formatPow(pow: number): string {
  return String(Number(pow.toPrecision(4)))
}

/** Quoted if it is text, and hex if not. */
export function formatPayload(payload: Uint8Array): string {
  return isUtf8(payload) && !payload.includes(0)
    ? printable(JSON.stringify(asBuffer(payload).toString()))
    : hex0x(payload)
}
