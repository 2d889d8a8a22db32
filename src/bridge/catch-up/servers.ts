import { toKey } from '../../base/bytes.js'
import { type Clock, within } from '../../base/clock.js'
import { causeOf, UserError } from '../../base/errors.js'
import type { Logger } from '../../base/log.js'
import type { HistoryPage, HistoryServer, Span } from '../sides.js'
import type { Found } from './found.js'

export interface ServersOptions<Content> {
  list: readonly HistoryServer<Content>[]
  describe(content: Content): Found
  clock: Clock
  log: Logger
}

/** Who has answered. */
export type Source = Pick<HistoryServer<unknown>, 'name' | 'isBridge'>

/** In seconds. status-go takes no request for more than a day, and go-ethereum answers in one piece. */
const SPAN = { longest: 3600, shortest: 60 }
const PAGE_TIME = 60_000
const MAX_PAGES = 20_000
// A mailserver may search far without finding anything.
const MAX_BARREN_PAGES = 50

/** One side's history servers. It stays with the one that answers, and believes none beyond what was asked. */
export class Servers<Content> {
  /** How many seconds to ask for at a time. Less after a failure, since the answer may have been too large. */
  spanLength = SPAN.longest
  #current = 0
  readonly #stopping = new AbortController()

  constructor(private readonly options: ServersOptions<Content>) {}

  get isEmpty(): boolean {
    return this.options.list.length === 0
  }

  stop(): void {
    this.#stopping.abort()
  }

  /** All pages of a span. After a failure the next server begins it again. Throws when none is left. */
  async *read(span: Span): AsyncGenerator<{ found: Found[]; source: Source }> {
    const { list, log } = this.options
    const first = this.#current
    for (let tries = 0; ; tries++) {
      this.#current = (first + tries) % list.length
      const source = list[this.#current]
      try {
        for await (const found of this.#pages(source, span)) yield { found, source }
        this.spanLength = Math.min(SPAN.longest, Math.ceil(1.5 * this.spanLength))
        return
      } catch (error) {
        this.#stopping.signal.throwIfAborted()
        log.warn('a history server has failed', { server: source.name, cause: causeOf(error) })
        if (tries + 1 < list.length) continue
        this.spanLength = Math.max(SPAN.shortest, Math.floor(this.spanLength / 2))
        throw new UserError(`no server answers; the last: ${causeOf(error)}`)
      }
    }
  }

  async *#pages(server: HistoryServer<Content>, span: Span): AsyncGenerator<Found[]> {
    const cursors = new Set<string>()
    let [cursor, barren, previous]: [Buffer | undefined, number, string] = [undefined, 0, '']
    do {
      const page: HistoryPage<Content> = await this.#ask(server, span, cursor)
      const found = page.contents.map(this.options.describe).filter(({ sent }) => sent >= span.from && sent <= span.to)
      const summary = found.map(({ sent, crossing }) => `${sent}${crossing?.key ?? cursors.size}`).join()
      barren = found.length === 0 || summary === previous ? barren + 1 : 0
      previous = summary
      yield found
      cursor = page.cursor
      if (cursor === undefined) return
      if (cursors.has(toKey(cursor)) || cursors.size >= MAX_PAGES || barren > MAX_BARREN_PAGES)
        throw new UserError('its pages do not end')
      cursors.add(toKey(cursor))
    } while (!this.#stopping.signal.aborted)
    this.#stopping.signal.throwIfAborted()
  }

  async #ask(server: HistoryServer<Content>, span: Span, cursor: Buffer | undefined): Promise<HistoryPage<Content>> {
    const over = new AbortController()
    try {
      return await within(this.options.clock, PAGE_TIME, server.page(span, cursor, over.signal), () => {
        throw new UserError(`no whole page has come in ${PAGE_TIME / 1000} s`)
      })
    } finally {
      over.abort()
    }
  }
}
