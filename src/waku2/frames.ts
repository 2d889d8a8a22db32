import { RPC } from '@chainsafe/libp2p-gossipsub/message'

// 32-byte ids: far below any frame limit.
const IDS_PER_FRAME = 1000
const NO_CONTROL = { ihave: [], iwant: [], graft: [], prune: [], idontwant: [] }

export function encodeRpc(rpc: Partial<RPC>): Uint8Array {
  return RPC.encode(rpc)
}

/** A frame that says nothing. */
export const EMPTY_RPC = encodeRpc({ control: NO_CONTROL })

function inChunks(ids: Uint8Array[]): Uint8Array[][] {
  return Array.from({ length: Math.ceil(ids.length / IDS_PER_FRAME) }, (_, at) =>
    ids.slice(at * IDS_PER_FRAME, (at + 1) * IDS_PER_FRAME),
  )
}

/**
 * Gossipsub answers an IWANT in one frame however large, and lists up to 5,000 ids in one IHAVE. nwaku stops reading
 * after a frame over its limit, so such a frame is cut up.
 */
export function splitRpc(frame: Uint8Array, maxSize: number): Uint8Array[] {
  if (frame.length + 4 <= maxSize) return [frame]
  const { subscriptions, messages, control = NO_CONTROL } = RPC.decode(frame)
  const { ihave, iwant, ...rest } = control
  const parts: Partial<RPC>[] = [
    { subscriptions, control: { ...NO_CONTROL, ...rest } },
    ...messages.map((message) => ({ messages: [message] })),
    ...ihave.flatMap(({ topicID, messageIDs }) =>
      inChunks(messageIDs).map((ids) => ({ control: { ...NO_CONTROL, ihave: [{ topicID, messageIDs: ids }] } })),
    ),
    ...iwant.flatMap(({ messageIDs }) =>
      inChunks(messageIDs).map((ids) => ({ control: { ...NO_CONTROL, iwant: [{ messageIDs: ids }] } })),
    ),
  ]
  return parts.map(encodeRpc)
}
