import { dirname, resolve } from 'node:path'
import { fieldOf, isFolder, isRecord } from '../../base/files.js'
import type { Settings } from '../settings/definition.js'
import type { Migration } from './migration.js'

function isSet(value: unknown): boolean {
  if (Array.isArray(value)) return value.length > 0
  if (!isRecord(value)) return Boolean(value)
  return fieldOf(value, 'Enabled') !== false && Object.values(value).some(isSet)
}

/** Another program's settings file. It keeps track of what has been read, so that the rest can be listed. */
export class Fields {
  readonly #read = new Set<string>()

  constructor(
    readonly path: string,
    private readonly values: Record<string, unknown>,
    private readonly migration: Migration,
  ) {}

  get(name: string): unknown {
    this.#read.add(name.toLowerCase())
    return fieldOf(this.values, name)
  }

  has(name: string): boolean {
    return isSet(this.get(name))
  }

  /** Takes the field as it is. */
  copy(name: string, key: keyof Settings): void {
    this.migration.set(key, this.get(name), name)
  }

  copyList(name: string, key: keyof Settings): void {
    this.migration.add(key, this.get(name), name)
  }

  copySecret(name: string, key: Parameters<Migration['setSecret']>[0]): void {
    if (this.has(name)) this.migration.setSecret(key, `${this.path}#${name}`)
  }

  leaveOut(name: string, why: string): void {
    if (this.has(name)) this.migration.leaveOut(name, why)
  }

  /** The folder that a field names, if it is on this machine. A relative one was meant from where the program ran. */
  folder(name: string): string | undefined {
    if (!this.has(name)) return undefined
    const given = String(this.get(name))
    return [resolve(dirname(this.path), given), resolve(given)].find(isFolder)
  }

  leaveOutTheRest(why: string): void {
    const unread = this.#unread(this.values, '')
    if (unread.length > 0) this.migration.leaveOut(unread.join(', '), why)
  }

  /** A table of which nothing was read is named as a whole. */
  #unread(table: Record<string, unknown>, prefix: string): string[] {
    return Object.entries(table).flatMap(([name, value]) => {
      const path = prefix + name
      if (!isSet(value) || this.#read.has(path.toLowerCase())) return []
      const isPartlyRead = [...this.#read].some((read) => read.startsWith(`${path.toLowerCase()}.`))
      return isPartlyRead && isRecord(value) ? this.#unread(value, `${path}.`) : [path]
    })
  }
}
