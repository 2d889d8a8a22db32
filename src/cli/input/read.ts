// Reads items from an argument, a file or standard input, a chunk at a time.
import { createReadStream, existsSync } from 'node:fs'
import { attempt, causeOf, MalformedError, UsageError, UserError } from '../../base/errors.js'
import { CTRL_Z, detectEncoding, printable } from '../../base/text.js'
import { complain } from '../output/text.js'
import { MAX_TEXT_LENGTH, type Piece } from './lines.js'
import { TextAssembler } from './objects.js'
import { beginsEnvelope, declaredSize, type Item, isEnvelopeList, recognise } from './recognise.js'

type Chunks = AsyncIterable<Buffer> | Iterable<Buffer>

/** A fault of one item, after which the rest go on. */
export class ItemError extends UserError {}

const HASH_SIZE = 32
const A_HASH =
  'these 32 bytes look like a hash, which holds nothing to read; "waku-bridge trace <hash>" asks a daemon about it'
const SNIFFED = 4096
const MAX_BINARY_ITEM = 64 * 2 ** 20

function isHash(bytes: Buffer): boolean {
  return (
    bytes.length === HASH_SIZE &&
    !beginsEnvelope(bytes) &&
    !isEnvelopeList(bytes) &&
    attempt(() => recognise(bytes)) instanceof MalformedError
  )
}

/** Whether an argument is more likely a file's name than hex, base64 or JSON. */
function isFileName(input: string): boolean {
  if (input.length >= 300 || /^\s*[[{"']|enr:|^\W*(0x|\\x)|^[\s\da-f:,]*$/i.test(input)) return false
  // Neither hex nor base64 has a dot, and no item's base64 begins with a slash and a word.
  if (/\.\w|^\/[a-z]+\//.test(input)) return true
  const pieces = new TextAssembler()
  const [{ bytes } = { bytes: undefined }] = [...pieces.push(input), ...pieces.end()]
  const isMostlyHex = input.replace(/[\da-f]/gi, '').length <= input.length / 6
  if (isMostlyHex || !Buffer.isBuffer(bytes)) return !isMostlyHex
  return (
    bytes.length !== HASH_SIZE && !beginsEnvelope(bytes) && attempt(() => recognise(bytes)) instanceof MalformedError
  )
}

function open(input: string | undefined): Chunks {
  if (input === undefined && process.stdin.isTTY)
    throw new UsageError('nothing to read; give hex, base64 or a file, or pipe it in')
  if (input === undefined || input === '-') return process.stdin
  if (existsSync(input)) return createReadStream(input)
  if (isFileName(input)) throw new UserError(`cannot read ${printable(input)}: no such file`)
  return [Buffer.from(input)]
}

function isBinary(head: Buffer): boolean {
  if (beginsEnvelope(head)) return true
  const text = new TextDecoder(detectEncoding(head)).decode(head.subarray(0, SNIFFED), { stream: true })
  // A WakuMessage begins with what is also a line feed.
  return (
    /[^\P{Cc}\t-\r]/u.test(text.replaceAll(CTRL_Z, '')) ||
    (text.includes('\ufffd') && (head[0] >= 0x80 || head[0] === 0x0a))
  )
}

async function* textPieces(chunks: AsyncIterable<Buffer>, head: Buffer): AsyncGenerator<Piece> {
  const decoder = new TextDecoder(detectEncoding(head))
  const assembler = new TextAssembler()
  let partial = ''
  let afterReturn = false
  for await (const chunk of chunks) {
    const text = decoder.decode(chunk, { stream: true }).replaceAll(CTRL_Z, '')
    const lines = text.slice(afterReturn && text.startsWith('\n') ? 1 : 0).split(/\r*\n|\r/)
    afterReturn = text.endsWith('\r')
    lines[0] = partial + lines[0]
    partial = lines.pop() ?? ''
    for (const line of lines) yield* assembler.push(line)
    if (partial.length > MAX_TEXT_LENGTH)
      throw new UserError(`line ${assembler.line + 1} is longer than ${MAX_TEXT_LENGTH} characters`)
  }
  yield* assembler.push(partial + decoder.decode())
  yield* assembler.end()
}

/** RLP items may follow each other directly. Returns them, and what is left of an unfinished one. */
function splitItems(bytes: Buffer): { whole: Buffer[]; rest: Buffer } {
  const whole: Buffer[] = []
  let at = 0
  for (
    let size = declaredSize(bytes);
    bytes[at] >= 0xc0 && size !== undefined && at + size <= bytes.length;
    size = declaredSize(bytes, at)
  ) {
    whole.push(bytes.subarray(at, at + size))
    at += size
  }
  return { whole, rest: bytes.subarray(at) }
}

async function* binaryPieces(chunks: AsyncIterable<Buffer>): AsyncGenerator<Piece> {
  let held: Buffer[] = []
  let size = 0
  for await (const chunk of chunks) {
    held.push(chunk)
    size += chunk.length
    if (size > MAX_BINARY_ITEM) throw new UserError(`an item is larger than ${MAX_BINARY_ITEM} bytes`)
    if (held[0][0] < 0xc0 || size < (declaredSize(held[0]) ?? 0)) continue
    const { whole, rest } = splitItems(Buffer.concat(held))
    for (const bytes of whole) yield { bytes }
    held = rest.length > 0 ? [rest] : []
    size = rest.length
  }
  const rest = Buffer.concat(held)
  // An editor or `echo` may have added a line end.
  if (!/^[\r\n]*$/.test(rest.toString('latin1', 0, 3))) yield { bytes: rest }
}

async function* pieces(source: Chunks, name: string): AsyncGenerator<Piece> {
  async function* all(): AsyncGenerator<Buffer> {
    try {
      yield* source
    } catch (error) {
      throw new UserError(`cannot read ${printable(name)}: ${causeOf(error)}`)
    }
  }
  const chunks = all()
  let head = Buffer.alloc(0)
  // Enough to tell text from binary, without holding up a live stream of lines.
  while (head.length < 32) {
    const next = await chunks.next()
    if (next.done) break
    head = Buffer.concat([head, next.value])
  }
  async function* again(): AsyncGenerator<Buffer> {
    yield head
    yield* chunks
  }
  if (head.length > 0) yield* isBinary(head) ? binaryPieces(again()) : textPieces(again(), head)
}

/**
 * Hands each item to `use`. A bad item, or an ItemError from `use`, is reported with its place and sets the exit
 * status, and the rest go on.
 */
export async function forEachItem(input: string | undefined, use: (item: Item) => Promise<void>): Promise<void> {
  let count = 0
  const fail = (error: UserError, line: number | undefined): void => {
    complain(`${line !== undefined ? `line ${line}: ` : count > 1 ? `item ${count}: ` : ''}${error.message}`)
    process.exitCode = 1
  }
  for await (const { line, bytes } of pieces(open(input), input ?? 'standard input')) {
    if (Buffer.isBuffer(bytes) && isHash(bytes)) {
      count++
      fail(new UserError(A_HASH), line)
      continue
    }
    const { whole, rest } = bytes instanceof MalformedError ? { whole: [], rest: bytes } : splitItems(bytes)
    // Bytes after an item that begin no other one are that item's fault.
    const parts =
      rest instanceof MalformedError || rest[0] < 0xc0
        ? [bytes]
        : [...whole, ...(rest.length > 0 || whole.length === 0 ? [rest] : [])]
    for (const part of parts) {
      count++
      const item = part instanceof MalformedError ? part : attempt(() => recognise(part))
      if (item instanceof MalformedError) fail(item, line)
      else
        await use(item).catch((error: unknown) =>
          error instanceof ItemError ? fail(error, line) : Promise.reject(error),
        )
    }
  }
  if (count === 0) throw new UserError('the input is empty')
}

/** All of standard input, as it is. */
export async function readData(limit: number): Promise<Buffer> {
  if (process.stdin.isTTY) process.stderr.write('Type the data, and end it with Ctrl-D.\n')
  const chunks: Buffer[] = []
  let size = 0
  for await (const chunk of process.stdin) {
    size += chunk.length
    if (size > limit) throw new UserError(`the data is larger than ${limit} bytes, which no node accepts`)
    chunks.push(chunk)
  }
  return Buffer.concat(chunks)
}
