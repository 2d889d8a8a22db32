import { itemsInJson } from './json.js'
import { LineAssembler, MAX_TEXT_LENGTH, type Piece } from './lines.js'

// Bytes in braces, as C writes them, have no name and colon.
const BEGINS_OBJECT = /^[\s[,\ufeff]*\{\s*("\w*"\s*:|$)/
const FIRST_FIELD = /^\s*("\w*"\s*:|$)/

/** Finds JSON objects among lines, alone, in a list or spread over many. All other lines are hex or base64. */
export class TextAssembler {
  readonly #lines = new LineAssembler()
  #line = 0
  #object: { line: number; parts: string[]; length: number; depth: number } | undefined

  get line(): number {
    return this.#line
  }

  *push(line: string): Generator<Piece> {
    this.#line++
    if (this.#isBareBrace && !FIRST_FIELD.test(line)) this.#object = undefined
    if (this.#object === undefined && !BEGINS_OBJECT.test(line)) {
      yield* this.#lines.push(line, this.#line)
      return
    }
    yield* this.#lines.end()
    yield* this.#scan(line)
  }

  *end(): Generator<Piece> {
    yield* this.#finish()
    yield* this.#lines.end()
  }

  get #isBareBrace(): boolean {
    return this.#object !== undefined && this.#object.length < 100 && this.#object.parts.join('').trim() === '{'
  }

  /** A string in JSON never goes past the end of its line. */
  *#scan(line: string): Generator<Piece> {
    let [start, inString] = [0, false]
    for (let at = 0; at < line.length; at++) {
      const character = line[at]
      if (character === '\\') at++
      else if (character === '"') inString = !inString
      else if (character === '{' && !inString) {
        if (this.#object === undefined) start = at
        this.#object ??= { line: this.#line, parts: [], length: 0, depth: 0 }
        this.#object.depth++
      } else if (character === '}' && !inString && this.#object !== undefined && --this.#object.depth === 0) {
        this.#object.parts.push(line.slice(start, at + 1))
        yield* this.#finish()
      }
    }
    if (this.#object === undefined) return
    this.#object.parts.push(line.slice(start))
    this.#object.length += line.length - start
    if (inString || this.#object.length > MAX_TEXT_LENGTH) yield* this.#finish()
  }

  *#finish(): Generator<Piece> {
    const object = this.#object
    this.#object = undefined
    if (object !== undefined)
      for (const bytes of itemsInJson(object.parts.join('\n'))) yield { line: object.line, bytes }
  }
}
