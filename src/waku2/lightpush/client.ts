import { randomUUID } from 'node:crypto'
import type { Connection } from '@libp2p/interface'
import { EMPTY } from '../../base/bytes.js'
import { UserError } from '../../base/errors.js'
import { printable } from '../../base/text.js'
import { Decoded, encode } from '../codec.js'
import { ask, Status } from '../exchange.js'
import { LIGHTPUSH_V2, LIGHTPUSH_V3, REQUEST_V2, REQUEST_V3, RESPONSE_V2, RESPONSE_V3, RPC_V2 } from './wire.js'

const MAX_RESPONSE_SIZE = 64 * 1024

/** Has a server publish an encoded WakuMessage, on the newest version that it offers. Rejects with its refusal. */
export async function lightpush(server: Connection, pubsubTopic: string, message: Uint8Array): Promise<void> {
  const id = randomUUID()
  const requestFor = (version: string): Buffer =>
    version === LIGHTPUSH_V3
      ? encode(REQUEST_V3, { id, pubsubTopic, message })
      : encode(RPC_V2, { id, request: encode(REQUEST_V2, { pubsubTopic, message }) })
  const { protocol, bytes } = await ask(server, [LIGHTPUSH_V3, LIGHTPUSH_V2], requestFor, {
    maxSize: MAX_RESPONSE_SIZE,
  })
  const response =
    protocol === LIGHTPUSH_V3
      ? new Decoded(RESPONSE_V3, bytes)
      : new Decoded(RESPONSE_V2, new Decoded(RPC_V2, bytes).bytes('response') ?? EMPTY)
  if (response.number('status') !== Status.ok && !response.isTrue('isSuccess'))
    throw new UserError(
      `the peer refused the message: ${printable((response.text('text') ?? 'it gives no reason').slice(0, 300))}`,
    )
}
