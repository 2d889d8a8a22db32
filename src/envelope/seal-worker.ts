import { parentPort } from 'node:worker_threads'
import { Keccak } from '../keccak/index.js'
import type { Stretch } from './search-pool.js'

parentPort?.on('message', ({ state, high, from, count, bits }: Stretch) => {
  parentPort?.postMessage(new Keccak(state).search(high, from, count, bits))
})
