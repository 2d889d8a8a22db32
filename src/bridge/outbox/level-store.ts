import { setImmediate as nextTurn } from 'node:timers/promises'
import { fromKey } from '../../base/bytes.js'
import type { Level } from '../../base/level.js'
import { MESSAGE, type Store } from './journal.js'

/** The journal's store in LevelDB. */
export function levelStore(db: Level, place: string): Store {
  /** The reads that begin together. They share one trip to LevelDB's thread, which costs more than a read. */
  let reads: { keys: Buffer[]; values: Promise<(Buffer | undefined)[]> } | undefined

  async function readTogether(keys: Buffer[]): Promise<(Buffer | undefined)[]> {
    await undefined
    reads = undefined
    return db.getMany(keys)
  }

  return {
    place,
    entries: () => db.iterator({ gte: fromKey(MESSAGE), lt: fromKey('s') }),
    get(key) {
      if (reads === undefined) {
        const keys: Buffer[] = []
        reads = { keys, values: readTogether(keys) }
      }
      const index = reads.keys.push(key) - 1
      return reads.values.then((values) => values[index])
    },
    async write(changes) {
      // A message that has just come goes out first.
      await nextTurn()
      const batch = db.batch()
      for (const [key, value] of changes) {
        if (value === undefined) batch.del(key)
        else batch.put(key, value)
      }
      await batch.write({ sync: true })
    },
  }
}
