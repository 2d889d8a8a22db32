// What every request of Waku v2 has in common: one stream, and one length-prefixed protobuf each way.
import type { Connection, Stream } from '@libp2p/interface'
import { attempt, MalformedError, UserError } from '../base/errors.js'
import { type Frame, KEPT_START, prefixed, type Reading, readFrames } from './frames.js'
import { readVarint } from './protobuf.js'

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

/** Of one peer and protocol. Further ones are reset, so this leaves room to refuse with a status. */
export const MAX_REQUEST_STREAMS = 256

const TIMEOUT = 10_000

async function readOne(stream: Stream, reading: Reading): Promise<Frame> {
  const frames: Frame[] = []
  await readFrames(stream, reading, (frame) => {
    frames.push(frame)
    return 'stop'
  })
  if (frames.length === 0) throw new MalformedError('expected a whole message before the end of the stream')
  return frames[0]
}

/** A request's id, which comes first, even if the rest cannot be read. */
export function idOf(bytes: Buffer): string {
  const length = attempt(() => readVarint(bytes, 1, 'a length'))
  if (bytes[0] !== 0x0a || length instanceof MalformedError || length.value > KEPT_START / 2) return 'N/A'
  return bytes.toString('utf8', length.end, length.end + length.value)
}

/** Serves one request, and resolves when the answer is written. Rejects if the peer broke it off. */
export async function answer(
  stream: Stream,
  reading: Reading,
  reply: (request: Frame) => Promise<Uint8Array> | Uint8Array,
): Promise<void> {
  let timer: NodeJS.Timeout | undefined
  const startTimer = (): void => {
    clearTimeout(timer)
    timer = setTimeout(() => stream.abort(new Error('the request took too long')), TIMEOUT)
  }
  // js-waku opens a stream ahead of need and leaves it idle, so the time runs from the first byte.
  stream.addEventListener('message', startTimer, { once: true })
  stream.addEventListener('close', () => clearTimeout(timer))
  try {
    const request = await readOne(stream, reading)
    clearTimeout(timer)
    const response = await reply(request)
    stream.send(prefixed(response))
    // This timer also ends a stream that the peer leaves open.
    if (stream.status === 'open') startTimer()
    // js-waku reads to the end.
    await stream.close()
  } catch (error) {
    clearTimeout(timer)
    stream.abort(new Error('the request failed'))
    throw error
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
  const { protocol } = stream
  const timer = setTimeout(() => stream.abort(new UserError(`no answer in ${timeout / 1000} s`)), timeout)
  try {
    stream.send(prefixed(request(protocol)))
    const { bytes, isTooLarge } = await readOne(stream, { maxSize })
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
