import { randomInt } from 'node:crypto'
import type { NodeRecord } from '../../address/record.js'
import { BoundedMap } from '../../base/bounded-map.js'
import { type Clock, monotonic } from '../../base/clock.js'
import { mayName } from '../../base/net.js'
import { hostOf, multiaddrsIn, peerIdOfKey } from '../address.js'
import type { Link } from '../link.js'

const MAX_HEARD = 1000
const MAX_REACHED = 1000
const REACHED_LATELY = 3_600_000

/** The records of other nodes. Those that we have dialled are kept apart, so that no flood pushes them out. */
export class RecordBook {
  readonly #heard = new BoundedMap<string, NodeRecord>(MAX_HEARD)
  readonly #reached = new BoundedMap<string, { record: NodeRecord; hosts: string[]; at: number }>(MAX_REACHED)

  constructor(
    private readonly links: ReadonlyMap<string, Link>,
    private readonly clock: Clock,
  ) {}

  /** False if a later record of that node is known. */
  add(record: NodeRecord): boolean {
    const id = peerIdOfKey(record.publicKey)
    const known = this.#reached.get(id)?.record ?? this.#heard.get(id)
    const newest = known !== undefined && known.sequence >= record.sequence ? known : record
    this.#heard.set(id, newest)
    return newest.sequence === record.sequence
  }

  /** To be called now and then. A peer that has dialled in has not shown that it can be reached. */
  noteReached(): void {
    for (const { id, connection, relays } of this.links.values()) {
      const known = this.#reached.get(id)
      const record = this.#heard.get(id) ?? known?.record
      if (record === undefined || connection.direction !== 'outbound' || !relays) continue
      const hosts = known?.record === record ? known.hosts : multiaddrsIn(record).map(hostOf)
      this.#reached.set(id, { record, hosts, at: monotonic(this.clock) })
    }
  }

  /** In a random order, and only with addresses that the asker can use. */
  reachedFor(asker: Link): NodeRecord[] {
    this.noteReached()
    const [host, records]: [string, NodeRecord[]] = [asker.host, []]
    for (const [id, { record, hosts, at }] of this.#reached) {
      if (id !== asker.id && monotonic(this.clock) - at < REACHED_LATELY && hosts.some((each) => mayName(host, each)))
        records.splice(randomInt(records.length + 1), 0, record)
    }
    return records
  }
}
