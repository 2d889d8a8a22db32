import { randomUUID } from 'node:crypto'
import type { Connection, Libp2p } from '@libp2p/interface'
import { decode } from 'it-length-prefixed'
import { UserError } from '../../base/errors.js'
import { printable } from '../../base/text.js'
import { Decoded, encode } from '../codec.js'
import { ask, Status } from '../exchange.js'
import { decodeWakuMessage, type WakuMessage } from '../message.js'
import { PUSH, PUSH_PROTOCOL, REQUEST, RESPONSE, RequestType, SUBSCRIBE_PROTOCOL } from './wire.js'

const MAX_PUSH_SIZE = 4 * 2 ** 20
const MAX_RESPONSE_SIZE = 64 * 1024
// Other servers take no more in one request.
const TOPICS_PER_REQUEST = 100

/** Hears the pushes of one server, on any number of streams. */
export function hearPushes(
  host: Pick<Libp2p, 'handle'>,
  server: Connection,
  onMessage: (message: WakuMessage) => void,
): Promise<void> {
  return host.handle(PUSH_PROTOCOL, async ({ stream, connection }) => {
    try {
      if (!connection.remotePeer.equals(server.remotePeer)) throw new Error('it is not our server')
      for await (const push of decode(stream.source, { maxDataLength: MAX_PUSH_SIZE })) {
        const data = new Decoded(PUSH, push.subarray()).bytes('message')
        if (data !== undefined) onMessage(decodeWakuMessage(data))
      }
      await stream.close()
    } catch {
      stream.abort(new Error('the push failed'))
    }
  })
}

async function request(
  server: Connection,
  type: number,
  pubsubTopic?: string,
  contentTopics?: readonly string[],
): Promise<void> {
  const bytes = encode(REQUEST, { id: randomUUID(), type, pubsubTopic, contentTopics })
  const response = new Decoded(
    RESPONSE,
    (await ask(server, [SUBSCRIBE_PROTOCOL], () => bytes, { maxSize: MAX_RESPONSE_SIZE })).bytes,
  )
  const status = response.number('status')
  if (status !== Status.ok)
    throw new UserError(`the filter node answered ${status}: ${printable((response.text('text') ?? '').slice(0, 300))}`)
}

export async function subscribe(
  server: Connection,
  pubsubTopic: string,
  contentTopics: readonly string[],
): Promise<void> {
  for (let at = 0; at < contentTopics.length; at += TOPICS_PER_REQUEST)
    await request(server, RequestType.subscribe, pubsubTopic, contentTopics.slice(at, at + TOPICS_PER_REQUEST))
}

/** Rejects if the subscription has ended. A server ends one that is not asked about for some minutes. */
export function keepSubscription(server: Connection): Promise<void> {
  return request(server, RequestType.ping)
}
