import { randomUUID } from 'node:crypto'
import type { Connection, Libp2p, Stream } from '@libp2p/interface'
import { attempt, MalformedError, UserError } from '../../base/errors.js'
import { printable } from '../../base/text.js'
import { Decoded, encode } from '../codec.js'
import { ask, MAX_REQUEST_STREAMS, Status } from '../exchange.js'
import { readFrames } from '../frames.js'
import { decodeWakuMessage, type WakuMessage } from '../message.js'
import type { Account } from '../read-budget.js'
import { PUSH, PUSH_PROTOCOL, REQUEST, RESPONSE, RequestType, SUBSCRIBE_PROTOCOL } from './wire.js'

const MAX_PUSH_SIZE = 4 * 2 ** 20
const MAX_RESPONSE_SIZE = 64 * 1024
// Other servers take no more in one request.
const TOPICS_PER_REQUEST = 100

/** Reads one stream of pushes to its end. A push may name no pubsub topic. */
export async function readPushes(
  stream: Stream,
  account: Account | undefined,
  onPush: (data: Buffer, pubsubTopic: string | undefined) => void,
): Promise<void> {
  await readFrames(stream, { maxSize: MAX_PUSH_SIZE, account }, ({ bytes, isTooLarge }) => {
    const push = isTooLarge ? undefined : new Decoded(PUSH, bytes)
    const data = push?.bytes('message')
    if (data !== undefined) onPush(data, push?.text('pubsubTopic'))
  })
  await stream.close()
}

/** Hears the pushes of one server, on any number of streams. */
export function hearPushes(
  host: Pick<Libp2p, 'handle'>,
  server: Connection,
  onMessage: (message: WakuMessage) => void,
): Promise<void> {
  return host.handle(
    PUSH_PROTOCOL,
    async (stream, connection) => {
      if (!connection.remotePeer.equals(server.remotePeer)) throw new Error('it is not our server')
      await readPushes(stream, undefined, (data) => {
        const message = attempt(() => decodeWakuMessage(data))
        if (!(message instanceof MalformedError)) onMessage(message)
      })
    },
    { maxInboundStreams: MAX_REQUEST_STREAMS },
  )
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

async function requestInParts(
  server: Connection,
  type: number,
  pubsubTopic: string,
  contentTopics: readonly string[],
): Promise<void> {
  for (let at = 0; at < contentTopics.length; at += TOPICS_PER_REQUEST)
    await request(server, type, pubsubTopic, contentTopics.slice(at, at + TOPICS_PER_REQUEST))
}

export function subscribe(server: Connection, pubsubTopic: string, contentTopics: readonly string[]): Promise<void> {
  return requestInParts(server, RequestType.subscribe, pubsubTopic, contentTopics)
}

export function unsubscribe(server: Connection, pubsubTopic: string, contentTopics: readonly string[]): Promise<void> {
  return requestInParts(server, RequestType.unsubscribe, pubsubTopic, contentTopics)
}

/** Rejects if the subscription has ended. A server ends one that is not asked about for some minutes. */
export function keepSubscription(server: Connection): Promise<void> {
  return request(server, RequestType.ping)
}
