import { randomUUID } from 'node:crypto'
import type { Connection } from '@libp2p/interface'
import { type Clock, sleep } from '../../base/clock.js'
import { UserError } from '../../base/errors.js'
import { printable } from '../../base/text.js'
import { type Asking, ask, Status } from '../exchange.js'
import { decodeResponse, encodeQuery, STORE_PROTOCOL, type StorePage, type StoreQuery } from './wire.js'

export interface QueryOptions extends Asking {
  clock: Clock
  /** How many milliseconds to wait out the server's rate limit. */
  patience: number
}

const SHORTEST_PAUSE = 250
const LONGEST_PAUSE = 5000

/** Fetches one page. Rejects with the server's refusal. */
export async function queryStore(server: Connection, query: StoreQuery, options: QueryOptions): Promise<StorePage> {
  for (let waited = 0; ; ) {
    const id = randomUUID()
    const { bytes } = await ask(server, [STORE_PROTOCOL], () => encodeQuery(id, query), options)
    const { status, text, entries, cursor, ...response } = decodeResponse(bytes)
    if (status === Status.ok && response.id === id) return { entries, cursor }
    if (status === Status.ok) throw new UserError("the store node's answer is to another request")
    if (status !== Status.tooFast || waited >= options.patience)
      throw new UserError(`the store node answered ${status}: ${printable(text.slice(0, 300))}`)
    const pause = Math.min(LONGEST_PAUSE, Math.max(SHORTEST_PAUSE, waited / 4))
    waited += pause
    await sleep(options.clock, pause)
  }
}
