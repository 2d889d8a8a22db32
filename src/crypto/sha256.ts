import { hash } from 'node:crypto'

export function sha256(data: Uint8Array | string): Buffer {
  // By way of a string, the Buffer comes from Node's pool: half the cost of a Hash object and its own memory.
  return Buffer.from(hash('sha256', data, 'binary'), 'latin1')
}
