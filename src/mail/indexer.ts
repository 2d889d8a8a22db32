import { setImmediate as nextTurn } from 'node:timers/promises'
import { Alarm, type Clock, monotonic } from '../base/clock.js'
import { Coalescer } from '../base/coalescer.js'
import { causeOf } from '../base/errors.js'
import type { Logger } from '../base/log.js'
import type { Mapping, MessageIndex } from './message-index.js'

// Others may write to a shared archive.
const LOOK_EVERY = 1000
const REPORT_EVERY = 5000
// A smaller backlog takes a moment, and is not worth a word.
const LARGE_BACKLOG = 1000

/** Keeps an archive's index of messages up to date with its envelopes. */
export class Indexer {
  /** About how many envelopes of a large backlog are left. Until none is, the index lacks some history. */
  backlog = 0
  /** Why the last step failed, until one succeeds. */
  problem: string | undefined
  readonly #runs = new Coalescer(() => this.#run())
  readonly #nextLook: Alarm
  #stopped = false

  constructor(
    private readonly index: MessageIndex,
    private readonly mapping: Mapping,
    private readonly clock: Clock,
    private readonly log: Logger,
  ) {
    this.#nextLook = new Alarm(clock, () => void this.#runs.request())
  }

  /** Resolves before a large backlog is worked off, so that relaying does not wait for it. */
  async start(): Promise<void> {
    await this.index.prepare(this.mapping.id)
    const count = await this.index.countUnindexed()
    if (count >= LARGE_BACKLOG) {
      this.backlog = count
      this.log.info('indexing the archive for store clients', { envelopes: count })
    }
    void this.#runs.request()
  }

  /** Resolves when every envelope that was written before this call has been indexed, or that has failed. */
  catchUp(): Promise<void> {
    return this.#runs.request()
  }

  async stop(): Promise<void> {
    this.#stopped = true
    this.#nextLook.clear()
    await this.#runs.settled()
  }

  async #run(): Promise<void> {
    let reportAt = monotonic(this.clock) + REPORT_EVERY
    try {
      while (!this.#stopped) {
        const { cleared, isDone } = await this.index.indexSome(this.mapping)
        this.problem = undefined
        if (isDone) break
        if (this.backlog > 0) this.backlog = Math.max(1, this.backlog - cleared)
        if (this.backlog > 0 && monotonic(this.clock) >= reportAt) {
          reportAt = monotonic(this.clock) + REPORT_EVERY
          this.log.info('still indexing the archive', { left: this.backlog })
        }
        await nextTurn()
      }
      if (this.backlog > 0 && !this.#stopped) this.log.info('the archive is indexed, and store clients are served')
      this.backlog = 0
    } catch (error) {
      this.problem = causeOf(error)
      this.log.error('cannot index the archive; it is tried again', { cause: this.problem })
    }
    if (!this.#stopped) this.#nextLook.set(LOOK_EVERY)
  }
}
