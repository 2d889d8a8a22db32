// 66/WAKU2-METADATA: each side tells its cluster and shards.
import type { Connection, Stream } from '@libp2p/interface'
import { deferred } from '../../base/deferred.js'
import { MalformedError } from '../../base/errors.js'
import { Decoded, encode, loadProto } from '../codec.js'
import { answer, ask } from '../exchange.js'

export const METADATA_PROTOCOL = '/vac/waku/metadata/1.0.0'

export interface Metadata {
  clusterId: number | undefined
  shards: number[]
}

const METADATA = loadProto(new URL('./metadata.proto', import.meta.url))('Metadata')
const MAX_SIZE = 8192

export function encodeMetadata({ clusterId, shards }: Metadata): Uint8Array {
  return encode(METADATA, { clusterId, shardsDeprecated: shards, shards })
}

export function decodeMetadata(bytes: Uint8Array): Metadata {
  const fields = new Decoded(METADATA, bytes)
  const shards = fields.numbers('shards')
  return {
    clusterId: fields.number('clusterId'),
    shards: shards.length > 0 ? shards : fields.numbers('shardsDeprecated'),
  }
}

export async function requestMetadata(connection: Connection, ours: Metadata): Promise<Metadata> {
  const { bytes } = await ask(connection, [METADATA_PROTOCOL], () => encodeMetadata(ours), { maxSize: MAX_SIZE })
  return decodeMetadata(bytes)
}

export async function answerMetadata(stream: Stream, ours: Metadata): Promise<Metadata> {
  const theirs = deferred<Metadata>()
  await answer(stream, MAX_SIZE, ({ bytes, isTooLarge }) => {
    if (isTooLarge) throw new MalformedError(`expected metadata of at most ${MAX_SIZE} bytes`)
    theirs.resolve(decodeMetadata(bytes))
    return encodeMetadata(ours)
  })
  return theirs.promise
}
