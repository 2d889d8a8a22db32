// Turns lines of hex or base64 into the bytes of items, whether an item is wrapped over lines or each has its own.
import { attempt, MalformedError } from '../../base/errors.js'
import { printable } from '../../base/text.js'
import { beginsEnvelope, CONTENT_TOPIC_TAG, declaredSize, isEnvelopeList, PAYLOAD_TAG, recognise } from './recognise.js'

export interface Piece {
  /** Where it begins, from 1. Missing for binary input. */
  line?: number
  bytes: Buffer | MalformedError
}

type Alphabet = 'hex' | 'base64'

interface Block {
  line: number
  alphabet: Alphabet
  parts: string[]
  length: number
  /** Its first bytes, which say how long it should be. */
  head: Buffer
}

const BYTES_PER_CHARACTER = { hex: 1 / 2, base64: 3 / 4 }
const HEAD_CHARACTERS = 64
export const MAX_TEXT_LENGTH = 2 ** 27
const PUNCTUATION = /[\s"'`“”‘’,;[\](){}\u200b\ufeff]+/g
// With a label, as in the ready line.
const RECORD_PREFIX = /^ ?(\w+= ?)?enr:/i

function clean(line: string): { hex: string; base64: string } {
  const spaced = line.replace(/\\$/, '').replace(PUNCTUATION, ' ').replace(RECORD_PREFIX, '')
  return { hex: spaced.replace(/(^| )0x|\\x/gi, '').replace(/[ :]/g, ''), base64: spaced.replaceAll(' ', '') }
}

/** A line with a few stray characters is still hex, so that the error can point at them. */
function alphabetOf(line: string, hex: string): Alphabet {
  const strays = hex.replace(/[\da-f]+/gi, '').length
  return /^\W*0x/i.test(line) || strays <= hex.length / 6 ? 'hex' : 'base64'
}

function decode(text: string, alphabet: Alphabet): Buffer | MalformedError {
  const stray = alphabet === 'hex' ? /[^\da-f]/i.exec(text) : /[^\w+/=-]|=[^=]/.exec(text)
  const offset = Math.floor((stray?.index ?? text.length) * BYTES_PER_CHARACTER[alphabet])
  if (stray !== null)
    return new MalformedError(
      `expected ${alphabet === 'hex' ? 'a hex digit' : 'hex or base64'}, not "${printable(stray[0][0])}"`,
      offset,
    )
  return alphabet === 'hex' && text.length % 2 === 1
    ? new MalformedError('expected the second hex digit of the last byte', offset)
    : Buffer.from(text, alphabet)
}

function isItem(bytes: Buffer | MalformedError): boolean {
  return !(bytes instanceof MalformedError || attempt(() => recognise(bytes)) instanceof MalformedError)
}

export class LineAssembler {
  #block: Block | undefined;

  *push(line: string, number: number): Generator<Piece> {
    const texts = clean(line)
    // Padding on a line of its own adds nothing, and neither does a comment or a Markdown fence.
    if (/^=*$/.test(texts.base64) || /^\s*(#|\/\/ |```\w*\s*$)/.test(line)) return
    const alphabet = alphabetOf(line, texts.hex)
    if (this.#block !== undefined && !this.#continues(this.#block, texts, alphabet)) yield* this.end()
    this.#block ??= { line: number, alphabet, parts: [], length: 0, head: Buffer.alloc(0) }
    const block = this.#block
    const text = texts[block.alphabet]
    block.parts.push(text)
    if (block.length < HEAD_CHARACTERS)
      block.head = Buffer.from(block.parts.join('').slice(0, HEAD_CHARACTERS), block.alphabet)
    block.length += text.length
    if (this.#isWhole(block)) yield* this.end()
  }

  *end(): Generator<Piece> {
    const block = this.#block
    this.#block = undefined
    if (block !== undefined) yield { line: block.line, bytes: decode(block.parts.join(''), block.alphabet) }
  }

  /** A WakuMessage does not say how long it is, and ends where the next item begins. */
  #isWhole({ head, length, alphabet }: Block): boolean {
    if (length > MAX_TEXT_LENGTH) return true
    if (head.length === 0) return length > 1
    if (head[0] < 0x80) return head[0] !== PAYLOAD_TAG
    return length >= (declaredSize(head) ?? Infinity) / BYTES_PER_CHARACTER[alphabet]
  }

  #continues(block: Block, texts: Record<Alphabet, string>, alphabet: Alphabet): boolean {
    const text = texts[block.alphabet]
    // A short line with one stray character does not look like hex, though it is.
    if (block.alphabet === 'hex' ? alphabet !== 'hex' && text.length > 8 : block.parts.at(-1)?.endsWith('='))
      return false
    if (isEnvelopeList(block.head)) return true
    const head = Buffer.from(texts[alphabet].slice(0, HEAD_CHARACTERS), alphabet)
    // A WakuMessage that is wrapped just before its content topic leaves a line that is a message too.
    if (block.head[0] === PAYLOAD_TAG && head[0] === CONTENT_TOPIC_TAG) return true
    if (beginsEnvelope(head) || (head.length > 8 && isItem(decode(texts[alphabet], alphabet)))) return false
    if (block.head[0] !== PAYLOAD_TAG || head[0] !== PAYLOAD_TAG) return true
    return !isItem(decode(block.parts.join(''), block.alphabet))
  }
}
