// What every request of Waku v2 has in common: one stream, and one length-prefixed protobuf each way.
import type { Connection, Stream } from '@libp2p/interface'
import { attempt, MalformedError, UserError } from '../base/errors.js'
import { encodeVarint, readVarint } from './protobuf.js'

/** The protocols' own statuses, which follow HTTP's. */
export const Status = {
  ok: 200,
  badRequest: 400,
  notFound: 404,
  tooLarge: 413,
  notServed: 421,
  tooFast: 429,
  failed: 500,
  unavailable: 503,
} as const

export interface Outcome {
  status: number
  text: string
}

export const OK: Outcome = { status: Status.ok, text: 'OK' }

/** Of a request that is too large, `bytes` is only the start. */
export interface Received {
  bytes: Buffer
  isTooLarge: boolean
}

/** Of one peer and protocol. Further ones are reset, so this leaves room to refuse with a status. */
export const MAX_REQUEST_STREAMS = 256

const TIMEOUT = 10_000
const LONGEST_VARINT = 10
// A longer request is not even read to its end, so it gets no answer.
const MAX_DISCARDED = 2 * 2 ** 20
const KEPT_START = 256

export function prefixed(bytes: Uint8Array): Buffer {
  return Buffer.concat([encodeVarint(bytes.length), bytes])
}

async function read(stream: Stream, maxSize: number, onFirstByte?: () => void): Promise<Received> {
  const parts: Uint8Array[] = []
  let size = 0
  let length: { value: number; end: number } | undefined
  // Not for-await, whose early exit would close the stream.
  for (let chunk = await stream.source.next(); !chunk.done; chunk = await stream.source.next()) {
    if (size === 0) onFirstByte?.()
    if (length === undefined || length.value <= maxSize || size < KEPT_START) parts.push(chunk.value.subarray())
    size += chunk.value.length
    if (length === undefined) {
      const found = attempt(() => readVarint(Buffer.concat(parts), 0, 'a length'))
      if (found instanceof MalformedError ? size >= LONGEST_VARINT : found.value > maxSize + MAX_DISCARDED)
        throw new MalformedError(`expected a message of at most ${maxSize} bytes`)
      if (found instanceof MalformedError) continue
      length = found
    }
    if (size >= length.end + length.value)
      return {
        bytes: Buffer.concat(parts).subarray(length.end, length.end + length.value),
        isTooLarge: length.value > maxSize,
      }
  }
  throw new MalformedError('expected a whole message before the end of the stream')
}

/** A request's id, which comes first, even if the rest cannot be read. */
export function idOf(bytes: Buffer): string {
  const length = attempt(() => readVarint(bytes, 1, 'a length'))
  if (bytes[0] !== 0x0a || length instanceof MalformedError || length.value > KEPT_START / 2) return 'N/A'
  return bytes.toString('utf8', length.end, length.end + length.value)
}

/** Serves one request, and resolves when the stream has ended. Rejects if the peer broke it off. */
export async function answer(
  stream: Stream,
  maxSize: number,
  reply: (request: Received) => Promise<Uint8Array> | Uint8Array,
): Promise<void> {
  let timer: NodeJS.Timeout | undefined
  const startTimer = (): void => {
    clearTimeout(timer)
    timer = setTimeout(() => stream.abort(new Error('the request took too long')), TIMEOUT)
  }
  try {
    // js-waku opens a stream ahead of need, and leaves it idle.
    const request = await read(stream, maxSize, startTimer)
    clearTimeout(timer)
    const response = await reply(request)
    startTimer()
    await stream.sink([prefixed(response)])
    // js-waku reads to the end.
    await stream.close().catch(() => {})
  } catch (error) {
    stream.abort(new Error('the request failed'))
    throw error
  } finally {
    clearTimeout(timer)
  }
}

export interface Asking {
  maxSize: number
  /** In milliseconds; 10 s by default. */
  timeout?: number
}

/** `request` gets the protocol that the peer has chosen. */
export async function ask(
  connection: Connection,
  protocols: string[],
  request: (protocol: string) => Uint8Array,
  { maxSize, timeout = TIMEOUT }: Asking,
): Promise<{ protocol: string; bytes: Buffer }> {
  const stream = await connection
    .newStream(protocols, { signal: AbortSignal.timeout(timeout), maxOutboundStreams: MAX_REQUEST_STREAMS })
    .catch((error: unknown) => {
      const isRefused = error instanceof Error && error.name === 'UnsupportedProtocolError'
      throw isRefused ? new UserError(`the peer does not offer ${protocols[0]}`) : error
    })
  const protocol = stream.protocol ?? protocols[0]
  const timer = setTimeout(() => stream.abort(new UserError(`no answer in ${timeout / 1000} s`)), timeout)
  try {
    await stream.sink([prefixed(request(protocol))])
    const { bytes, isTooLarge } = await read(stream, maxSize)
    if (isTooLarge) throw new MalformedError(`expected an answer of at most ${maxSize} bytes`)
    await stream.close().catch(() => {})
    return { protocol, bytes }
  } catch (error) {
    stream.abort(new Error('the request failed'))
    throw error
  } finally {
    clearTimeout(timer)
  }
}
