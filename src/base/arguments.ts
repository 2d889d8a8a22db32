// Checks for what a caller in plain JavaScript passes. An error names the argument, and never shows a text's content.
import { UserError } from './errors.js'
import { isRecord } from './files.js'

export function describeValue(value: unknown): string {
  if (value === null || ['undefined', 'number', 'boolean', 'bigint'].includes(typeof value)) return String(value)
  if (value instanceof Uint8Array) return `${value.length} bytes`
  if (value instanceof Promise) return 'a promise; await it first'
  if (Array.isArray(value)) return 'a list'
  return typeof value === 'object' ? 'an object' : `a ${typeof value}`
}

export function wrongArgument(name: string, expected: string, value: unknown): UserError {
  return new UserError(`${name} must be ${expected}, not ${describeValue(value)}`)
}

function isByte(value: unknown): value is number {
  return typeof value === 'number' && value === (value & 0xff)
}

export function bytesArgument(value: unknown, name: string, length?: number): Uint8Array {
  let bytes: Uint8Array
  if (value instanceof Uint8Array) bytes = value
  else if (value instanceof ArrayBuffer) bytes = new Uint8Array(value)
  else if (Array.isArray(value) && value.every(isByte)) bytes = Uint8Array.from(value)
  // A string could be text, hex or base64.
  else throw wrongArgument(name, 'bytes, such as Buffer.from(…) makes', value)
  if (length !== undefined && bytes.length !== length) throw wrongArgument(name, `${length} bytes`, bytes)
  return bytes
}

export function textArgument(value: unknown, name: string): string {
  if (typeof value !== 'string') throw wrongArgument(name, 'a string', value)
  return value
}

export function booleanArgument(value: unknown, name: string): boolean {
  if (typeof value !== 'boolean') throw wrongArgument(name, 'true or false', value)
  return value
}

export function numberArgument(value: unknown, name: string): number {
  if (typeof value !== 'number' || !Number.isFinite(value) || value < 0)
    throw wrongArgument(name, 'a number from 0 up', value)
  return value
}

export function integerArgument(value: unknown, name: string, least = 0, most = 0xffff_ffff): number {
  if (typeof value !== 'number' || !Number.isInteger(value) || value < least || value > most)
    throw wrongArgument(name, `a whole number from ${least} to ${most}`, value)
  return value
}

export function objectArgument(value: unknown, name: string): Record<string, unknown> {
  if (!isRecord(value) || value instanceof Uint8Array || value instanceof Promise)
    throw wrongArgument(name, 'an object', value)
  return value
}

export function listArgument<T>(value: unknown, name: string, check: (item: unknown, name: string) => T): T[] {
  if (!Array.isArray(value) && !(value instanceof Set)) throw wrongArgument(name, 'a list', value)
  return [...value].map((item, index) => check(item, `${name}[${index}]`))
}

export function checkFunction(value: unknown, name: string): void {
  if (typeof value !== 'function') throw wrongArgument(name, 'a function', value)
}

export function signalArgument(value: unknown, name: string): AbortSignal {
  if (!(value instanceof AbortSignal)) throw wrongArgument(name, 'an AbortSignal', value)
  return value
}

/** Undefined and null both mean that it is not given. */
export function optional<T>(value: unknown, name: string, check: (given: unknown, name: string) => T): T | undefined {
  return value === undefined || value === null ? undefined : check(value, name)
}
