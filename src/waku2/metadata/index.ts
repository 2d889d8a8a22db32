// 66/WAKU2-METADATA: each side tells its cluster and shards.
import type { Connection, Stream } from '@libp2p/interface'
import { deferred } from '../../base/deferred.js'
import { MalformedError } from '../../base/errors.js'
import { Decoded, encode } from '../codec.js'
import { answer, ask } from '../exchange.js'
import { messageType } from '../protobuf.js'
import type { Account } from '../read-budget.js'

export const METADATA_PROTOCOL = '/vac/waku/metadata/1.0.0'

export interface Metadata {
  clusterId: number | undefined
  shards: number[]
}

// Request and response alike. Older nodes read the shards from field 2, and newer ones from field 3.
const METADATA = messageType({
  clusterId: [1, 'uint32'],
  shardsDeprecated: [2, 'uint32', 'repeated'],
  shards: [3, 'uint32', 'packed'],
})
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

export async function answerMetadata(stream: Stream, ours: Metadata, account?: Account): Promise<Metadata> {
  const theirs = deferred<Metadata>()
  await answer(stream, { maxSize: MAX_SIZE, account }, ({ bytes, isTooLarge }) => {
    if (isTooLarge) throw new MalformedError(`expected metadata of at most ${MAX_SIZE} bytes`)
    theirs.resolve(decodeMetadata(bytes))
    return encodeMetadata(ours)
  })
  return theirs.promise
}
