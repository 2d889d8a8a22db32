import { readFileSync } from 'node:fs'
import protobuf from 'protobufjs'
import { asBuffer } from '../base/bytes.js'
import { MalformedError, messageOf } from '../base/errors.js'
import { isRecord } from '../base/files.js'
import { fieldSpans } from './protobuf.js'

/** Returns the function that gives each type of a .proto file. */
export function loadProto(url: URL): (name: string) => protobuf.Type {
  const { root } = protobuf.parse(readFileSync(url, 'utf8'))
  // Options such as `packed` apply only once resolved.
  root.resolveAll()
  return (name) => root.lookupType(name)
}

/** A 64-bit integer as protobufjs has it. */
function toLong(value: bigint): { low: number; high: number } {
  return { low: Number(BigInt.asIntN(32, value)), high: Number(BigInt.asIntN(32, value >> 32n)) }
}

function fromLong(value: unknown): bigint | undefined {
  return isRecord(value) ? (BigInt(Number(value.high)) << 32n) | BigInt(Number(value.low) >>> 0) : undefined
}

/** The fields that are present, by name. */
function decodeFields(type: protobuf.Type, bytes: Uint8Array): Record<string, unknown> {
  const spans = fieldSpans(type, bytes)
  try {
    const decoded = type.decode(bytes)
    const fields: Record<string, unknown> = {}
    for (const { name } of spans) if (name !== undefined) fields[name] = Reflect.get(decoded, name)
    return fields
  } catch (error) {
    throw new MalformedError(`expected a ${type.name}: ${messageOf(error)}`)
  }
}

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
