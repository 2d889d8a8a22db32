import { parentPort } from 'node:worker_threads'
import { Keccak } from '../keccak/index.js'
import type { Stretch } from './search-pool.js'

parentPort?.on('message', (batch: Stretch[]) => {
  parentPort?.postMessage(
    batch.map(({ state, high, from, count, bits }) => new Keccak(state).search(high, from, count, bits)),
  )
})
