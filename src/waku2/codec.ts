import type protobuf from 'protobufjs'
import { asBuffer } from '../base/bytes.js'
import { decodeFields, fromLong, toLong } from './protobuf.js'

type Value = string | number | bigint | boolean | Uint8Array | readonly (string | number | Uint8Array)[] | undefined

/** Every field that is given is written, even if it is empty: nwaku cannot decode a reply without them. */
export function encode(type: protobuf.Type, fields: Record<string, Value>): Buffer {
  const plain = Object.entries(fields).map(([name, value]) => [name, typeof value === 'bigint' ? toLong(value) : value])
  return asBuffer(type.encode(Object.fromEntries(plain)).finish())
}

/** A decoded message's fields by their type. One that is absent reads as undefined, or as an empty list. */
export class Decoded {
  readonly #fields: Record<string, unknown>

  /** Throws a MalformedError. */
  constructor(type: protobuf.Type, bytes: Uint8Array) {
    this.#fields = decodeFields(type, asBuffer(bytes))
  }

  text(name: string): string | undefined {
    const value = this.#fields[name]
    return typeof value === 'string' ? value : undefined
  }

  number(name: string): number | undefined {
    const value = this.#fields[name]
    return typeof value === 'number' ? value : undefined
  }

  bigint(name: string): bigint | undefined {
    return fromLong(this.#fields[name])
  }

  isTrue(name: string): boolean {
    return this.#fields[name] === true
  }

  bytes(name: string): Buffer | undefined {
    const value = this.#fields[name]
    return value instanceof Uint8Array ? asBuffer(value) : undefined
  }

  texts(name: string): string[] {
    return this.#list(name).map(String)
  }

  numbers(name: string): number[] {
    return this.#list(name).map(Number)
  }

  byteLists(name: string): Buffer[] {
    return this.#list(name).flatMap((value) => (value instanceof Uint8Array ? [asBuffer(value)] : []))
  }

  #list(name: string): unknown[] {
    const value = this.#fields[name]
    return Array.isArray(value) ? value : []
  }
}
