import { parseHex } from '../base/bytes.js'
import { UserError } from '../base/errors.js'
import { isRecord } from '../base/files.js'
import { MAX_UINT32 } from '../envelope/fields.js'

export const RpcCode = {
  parse: -32700,
  invalidRequest: -32600,
  noMethod: -32601,
  invalidParams: -32602,
  internal: -32603,
  failed: -32000,
  busy: -32005,
} as const

/** Any other UserError is reported with the code `failed`, as geth reports all of a method's own errors. */
export class RpcError extends UserError {
  constructor(
    readonly code: number,
    message: string,
  ) {
    super(message)
  }
}

/** One argument of a call, or a field of one, read as a type. */
export class Param {
  #keys: string[] | undefined

  constructor(
    private readonly value: unknown,
    private readonly name: string,
  ) {}

  /** Undefined if it is missing, null, the empty string or Go's `0x`, which clients all send for "none". */
  get given(): Param | undefined {
    return this.value === undefined || this.value === null || this.value === '' || this.value === '0x'
      ? undefined
      : this
  }

  get isNull(): boolean {
    return this.value === null
  }

  get isMissing(): boolean {
    return this.value === undefined
  }

  /** Go matches field names in any case, and clients rely on it. */
  field(name: string): Param {
    if (!isRecord(this.value)) throw this.invalid('an object')
    this.#keys ??= Object.keys(this.value)
    const key = this.#keys.find((each) => each.length === name.length && each.toLowerCase() === name.toLowerCase())
    return new Param(key === undefined ? undefined : this.value[key], name)
  }

  list(): Param[] {
    if (!Array.isArray(this.value)) throw this.invalid('a list')
    return this.value.map((item: unknown) => new Param(item, `each of ${this.name}`))
  }

  string(): string {
    if (typeof this.value !== 'string') throw this.invalid('a string')
    return this.value
  }

  oneOf<Word extends string>(words: readonly Word[]): Word {
    const text = this.string()
    const word = words.find((known) => known === text)
    if (word === undefined) throw this.invalid(words.join(' or '))
    return word
  }

  boolean(): boolean {
    if (typeof this.value !== 'boolean') throw this.invalid('true or false')
    return this.value
  }

  number(): number {
    const value = typeof this.value === 'string' && /^0x[\da-f]+$/i.test(this.value) ? Number(this.value) : this.value
    if (typeof value !== 'number' || !Number.isFinite(value)) throw this.invalid('a number')
    return value
  }

  uint32(): number {
    const value = this.number()
    if (!Number.isInteger(value) || value < 0 || value > MAX_UINT32)
      throw this.invalid(`a whole number from 0 to ${MAX_UINT32}`)
    return value
  }

  bytes(length?: number): Buffer {
    if (!/^0x/i.test(this.string())) throw this.invalid('hex that begins with 0x')
    return this.parsed((text) => parseHex(text, 'it', length))
  }

  /** 9/WAKU-RPC has hex where status-go has base64. */
  hexOrBase64(): Buffer {
    const text = this.string()
    if (/^0x[\da-f]*$/i.test(text)) return this.bytes()
    if (text.length % 4 !== 0 || !/^[A-Za-z\d+/]*={0,2}$/.test(text))
      throw this.invalid('hex that begins with 0x, or base64')
    return Buffer.from(text, 'base64')
  }

  parsed<T>(parse: (text: string) => T): T {
    const text = this.string()
    try {
      return parse(text)
    } catch (error) {
      throw error instanceof UserError
        ? new RpcError(RpcCode.invalidParams, `invalid ${this.name}: ${error.message}`)
        : error
    }
  }

  invalid(expected: string): RpcError {
    const problem = this.value === undefined ? `missing value for required ${this.name}` : `invalid ${this.name}`
    return new RpcError(RpcCode.invalidParams, `${problem}: expected ${expected}`)
  }
}
