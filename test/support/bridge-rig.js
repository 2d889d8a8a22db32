import { silentLogger } from '../../dist/base/log.js'
import { Bridge } from '../../dist/bridge/bridge.js'
import { Journal } from '../../dist/bridge/outbox/journal.js'
import { Routes } from '../../dist/bridge/routes.js'
import { bloomOf, fullBloom } from '../../dist/envelope/bloom.js'
import { networkOf } from '../../dist/waku2/sharding.js'
import { hex, sealNow } from './data.js'

/** A journal's store in a Map. A write takes effect once `wait` has resolved. */
export function memoryStore(disk, wait = async () => {}) {
  return {
    place: 'the test journal',
    async *entries() {
      for (const [key, value] of [...disk].sort(([a], [b]) => (a < b ? -1 : 1)))
        if (key >= hex(Buffer.from('m'))) yield [Buffer.from(key, 'hex'), value]
    },
    get: async (key) => disk.get(hex(key)),
    async write(changes) {
      await wait()
      for (const [key, value] of changes) {
        if (value === undefined) disk.delete(hex(key))
        else disk.set(hex(key), value)
      }
    },
  }
}

/** Without `topics`, it wants all. */
export function party(name, role, topics) {
  const wants = (topic) => topics?.includes(topic) ?? true
  return { name, role, isStatic: false, bloom: topics ? bloomOf(topics) : fullBloom(), wants }
}

/** The real bridge, between sides that the caller plays. */
export async function startBridge({ store, onFailure = () => {}, ...parts }, settings) {
  const bridge = new Bridge(
    {
      routes: new Routes(networkOf(0, 0)),
      bridgeTtl: 30,
      sealPow: 0.002,
      envelopeMeta: true,
      publishRate: 2000,
      maxOutboxSize: 2 ** 28,
      maxOutboxAge: 3600,
      maxCrossedRecords: 1e6,
      maxSealTries: 2 ** 26,
      maxCatchUpAge: 86_400,
      firstCatchUp: 0,
      pingInterval: 10,
      allows: () => true,
      ...settings,
    },
    {
      journal: new Journal(store, onFailure),
      sealer: { seal: async (fields, options) => sealNow(fields, options) },
      servers: { legacy: [], v2: [] },
      log: silentLogger,
      ...parts,
    },
  )
  await bridge.start()
  return bridge
}
