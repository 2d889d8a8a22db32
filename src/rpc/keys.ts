import { randomBytes } from 'node:crypto'
import { hex } from '../base/bytes.js'
import { Coalescer } from '../base/coalescer.js'
import { UserError } from '../base/errors.js'
import { isRecord, parseJsonObject } from '../base/files.js'
import type { KeyFile } from './key-file.js'

export type KeyKind = 'symmetric' | 'private'

const MAX_KEYS = 10_000

// These texts are geth's, and applications compare them.
const UNKNOWN: Record<KeyKind, string> = { symmetric: 'non-existent key ID', private: 'invalid id' }

export function newId(): string {
  return hex(randomBytes(32))
}

/** The applications' keys, by id. With a file, a change is answered only once it is on disk. */
export class KeyStore {
  readonly #keys: Record<KeyKind, Map<string, Buffer>>
  readonly #saves = new Coalescer(() => this.#save())

  constructor(private readonly file?: KeyFile) {
    const stored = parseJsonObject(file?.content ?? '') ?? {}
    const load = (keys: unknown): Map<string, Buffer> =>
      new Map(Object.entries(isRecord(keys) ? keys : {}).map(([id, key]) => [id, Buffer.from(String(key), 'hex')]))
    this.#keys = { symmetric: load(stored.symmetric), private: load(stored.private) }
  }

  has(kind: KeyKind, id: string): boolean {
    return this.#keys[kind].has(id)
  }

  get(kind: KeyKind, id: string): Buffer {
    const key = this.#keys[kind].get(id)
    if (key === undefined) throw new UserError(UNKNOWN[kind])
    return key
  }

  async add(kind: KeyKind, key: Buffer): Promise<string> {
    if (this.#keys[kind].size >= MAX_KEYS)
      throw new UserError(`there are ${MAX_KEYS} ${kind} keys already; delete some`)
    const id = newId()
    this.#keys[kind].set(id, key)
    try {
      await this.#saves.request()
    } catch (error) {
      this.#keys[kind].delete(id)
      throw error
    }
    return id
  }

  async delete(kind: KeyKind, id: string): Promise<boolean> {
    const key = this.#keys[kind].get(id)
    if (key === undefined) return false
    this.#keys[kind].delete(id)
    try {
      await this.#saves.request()
    } catch (error) {
      // It is still on disk, and would be back after a restart.
      this.#keys[kind].set(id, key)
      throw error
    }
    return true
  }

  async #save(): Promise<void> {
    const dump = (kind: KeyKind): Record<string, string> =>
      Object.fromEntries([...this.#keys[kind]].map(([id, key]) => [id, hex(key)]))
    await this.file?.save(JSON.stringify({ symmetric: dump('symmetric'), private: dump('private') }))
  }
}
