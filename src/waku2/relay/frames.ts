import { RPC } from '@chainsafe/libp2p-gossipsub/message'
import { EMPTY, fromKey, writeText } from '../../base/bytes.js'
import { sha256Key } from '../../crypto/sha256.js'
import { decodeWakuMessage } from '../message.js'
import { fieldSize, writeBytes, writeLength } from '../protobuf.js'

// Field numbers of gossipsub's protobuf.
const RPC_MESSAGES = 2
const MESSAGE_DATA = 2
const MESSAGE_TOPIC = 4
// 32-byte ids: far below any frame limit.
const IDS_PER_FRAME = 1000
const NO_CONTROL = { ihave: [], iwant: [], graft: [], prune: [], idontwant: [] }

/** A message that this node puts on the network, ready to go to any peer. */
export interface OwnMessage {
  readonly id: string
  readonly pubsubTopic: string
  readonly frame: Uint8Array
}

function encodeRpc(rpc: Partial<RPC>): Uint8Array {
  return RPC.encode(rpc)
}

export function ownMessage(pubsubTopic: string, data: Uint8Array): OwnMessage {
  const topicSize = Buffer.byteLength(pubsubTopic)
  const size = fieldSize(data.length) + fieldSize(topicSize)
  const frame = Buffer.allocUnsafe(fieldSize(size))
  const at = writeBytes(frame, writeLength(frame, 0, RPC_MESSAGES, size), MESSAGE_DATA, data)
  writeText(frame, writeLength(frame, at, MESSAGE_TOPIC, topicSize), pubsubTopic)
  return { id: sha256Key(data), pubsubTopic, frame }
}

/** The time stamp of an own message, in milliseconds since 1970. */
export function stampOf(frame: Uint8Array): number {
  const { timestamp = 0n } = decodeWakuMessage(RPC.decode(frame).messages[0].data ?? EMPTY)
  return Number(timestamp / 1_000_000n)
}

/** Lists the ids of messages that we have, and asks for one. */
export function announcement(have: readonly OwnMessage[], want: OwnMessage): Uint8Array {
  const ihave = [...new Set(have.map(({ pubsubTopic }) => pubsubTopic))].map((topicID) => ({
    topicID,
    messageIDs: have.filter(({ pubsubTopic }) => pubsubTopic === topicID).map(({ id }) => fromKey(id)),
  }))
  const iwant = [{ messageIDs: [fromKey(want.id)] }]
  return encodeRpc({ control: { ...NO_CONTROL, ihave, iwant } })
}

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
