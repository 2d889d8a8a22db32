// 66/WAKU2-METADATA: one length-prefixed message each way, then close.
import type { Connection, Stream } from '@libp2p/interface'
import { attempt, MalformedError } from '../base/errors.js'
import { decodeFields, METADATA, readVarint } from './protobuf.js'

export const METADATA_PROTOCOL = '/vac/waku/metadata/1.0.0'

export interface Metadata {
  clusterId: number | undefined
  shards: number[]
}

const MAX_SIZE = 8192
const TIMEOUT = 10_000

export function encodeMetadata({ clusterId, shards }: Metadata): Uint8Array {
  return METADATA.encodeDelimited({ clusterId, shardsDeprecated: shards, shards }).finish()
}

/** Undefined while `bytes` is not the whole message yet. */
export function decodeMetadata(bytes: Uint8Array): Metadata | undefined {
  const length = attempt(() => readVarint(bytes, 0, 'a length'))
  if (length instanceof MalformedError ? bytes.length >= 10 : length.value > MAX_SIZE) {
    throw new MalformedError(`expected metadata of at most ${MAX_SIZE} bytes`)
  }
  if (length instanceof MalformedError || bytes.length < length.end + length.value) return undefined
  const { clusterId, shards, shardsDeprecated } = decodeFields(
    METADATA,
    bytes.subarray(length.end, length.end + length.value),
  )
  const list = [shards, shardsDeprecated].find((field) => Array.isArray(field) && field.length > 0)
  return {
    clusterId: typeof clusterId === 'number' ? clusterId : undefined,
    shards: Array.isArray(list) ? list.map(Number) : [],
  }
}

async function read(stream: Stream): Promise<Metadata> {
  let bytes = Buffer.alloc(0)
  // Not for-await, whose early exit would close the stream.
  for (let chunk = await stream.source.next(); !chunk.done; chunk = await stream.source.next()) {
    bytes = Buffer.concat([bytes, chunk.value.subarray()])
    const metadata = decodeMetadata(bytes)
    if (metadata !== undefined) return metadata
  }
  throw new MalformedError('expected metadata before the end of the stream')
}

async function exchange(stream: Stream, talk: () => Promise<Metadata>): Promise<Metadata> {
  const timer = setTimeout(() => stream.abort(new Error('no metadata in time')), TIMEOUT)
  try {
    const metadata = await talk()
    await stream.close().catch(() => {})
    return metadata
  } catch (error) {
    stream.abort(new Error('the metadata exchange failed'))
    throw error
  } finally {
    clearTimeout(timer)
  }
}

export async function requestMetadata(connection: Connection, ours: Metadata): Promise<Metadata> {
  const stream = await connection.newStream(METADATA_PROTOCOL, { signal: AbortSignal.timeout(TIMEOUT) })
  return exchange(stream, async () => {
    await stream.sink([encodeMetadata(ours)])
    return read(stream)
  })
}

export function answerMetadata(stream: Stream, ours: Metadata): Promise<Metadata> {
  return exchange(stream, async () => {
    const theirs = await read(stream)
    await stream.sink([encodeMetadata(ours)])
    return theirs
  })
}
