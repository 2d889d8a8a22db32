import { availableParallelism } from 'node:os'
import {
  checkFunction,
  integerArgument,
  numberArgument,
  objectArgument,
  optional,
  signalArgument,
} from '../base/arguments.js'
import { UserError } from '../base/errors.js'
import { Keccak, SEARCH_RUN } from '../keccak/index.js'
import { bitsFor, Envelope } from './envelope.js'
import { type EnvelopeFields, fieldsArgument, shortRlp } from './fields.js'
import { type SearchControl, SearchPool } from './search-pool.js'

export interface SealOptions extends SearchControl {
  pow: number
  /** Reaches the PoW as if the ttl were this many seconds longer. */
  ttlMargin?: number
  /** The nonce's high 32 bits; 0 by default. */
  mark?: number
}

const MAX_BITS = 32
// Up to here the search takes less time than handing it to a thread.
const INLINE_BITS = 7
const sponge = new Keccak()

function optionsArgument(options: unknown): { pow: number; ttlMargin: number; mark: number } {
  const { pow, ttlMargin, mark, signal, onProgress } = objectArgument(options, 'options')
  optional(onProgress, 'options.onProgress', checkFunction)
  optional(signal, 'options.signal', signalArgument)
  return {
    pow: numberArgument(pow, 'options.pow'),
    ttlMargin: optional(ttlMargin, 'options.ttlMargin', numberArgument) ?? 0,
    mark: optional(mark, 'options.mark', integerArgument) ?? 0,
  }
}

/** Finds the smallest nonce that reaches a PoW. */
export class Sealer {
  readonly #pool: SearchPool

  constructor(threads: number = availableParallelism()) {
    this.#pool = new SearchPool(integerArgument(threads, 'threads', 1, 1024))
  }

  async seal(given: EnvelopeFields, options: SealOptions): Promise<Envelope> {
    const fields = fieldsArgument(given)
    const { pow, ttlMargin, mark } = optionsArgument(options)
    const prefix = shortRlp(fields)
    const bits = bitsFor(pow, prefix.length, fields.ttl + ttlMargin)
    if (bits > MAX_BITS) {
      throw new UserError(
        `a PoW of ${pow} would take about 2^${bits} tries, and the limit is 2^${MAX_BITS}; lower the PoW, the ttl or the size`,
      )
    }
    sponge.reset().update(prefix)
    const quick = bits <= INLINE_BITS ? sponge.search(mark, 0, 4 * SEARCH_RUN, bits) : undefined
    const low = quick ?? (await this.#pool.find({ state: sponge.state.slice(), high: mark, bits }, options))
    return Envelope.from(fields, (BigInt(mark) << 32n) | BigInt(low))
  }

  /** Ends the threads. Unfinished seals reject. */
  stop(): Promise<void> {
    return this.#pool.stop()
  }
}
