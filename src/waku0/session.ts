import type { Dialect } from './dialects/index.js'
import type { Terms } from './options.js'

/** One dialect on one connection. */
export interface Session {
  readonly dialect: Dialect
  readonly offset: number
  /** The peer's terms, from its Status on. */
  terms: Terms | undefined
}
