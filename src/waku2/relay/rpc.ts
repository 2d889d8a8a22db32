// Gossipsub's frames. Message ids are Map keys here, of one character a byte.
import { EMPTY, fromKey, toKey, writeText } from '../../base/bytes.js'
import { sha256Key } from '../../crypto/sha256.js'
import { Decoded, encode } from '../codec.js'
import { fieldSize, messageType, readVarint, writeBytes, writeLength } from '../protobuf.js'

export interface RelayedMessage {
  pubsubTopic: string
  data: Uint8Array
  /** Whether it has a signature, key or sequence number. Waku forbids those, so the library rejects such a message. */
  isSigned: boolean
}

/** All of a frame but its messages. */
export interface Control {
  subscriptions: { pubsubTopic: string; isOn: boolean }[]
  ihave: { pubsubTopic: string; ids: string[] }[]
  iwant: string[]
  graft: string[]
  prune: { pubsubTopic: string; backOffSeconds: number | undefined }[]
  idontwant: string[]
}

/** It lacks what we never pass on or act upon: a message's author, unknown fields, and the peers that a PRUNE names. */
export interface Rpc {
  messages: RelayedMessage[]
  control: Control | undefined
}

/** A message that this node puts on the network, ready to go to any peer. */
export interface OwnMessage {
  readonly id: string
  readonly pubsubTopic: string
  readonly frame: Uint8Array
}

// For a frame's IHAVEs, and again for its IWANTs and its IDONTWANTs. Peers heed no more in a whole heartbeat.
const MAX_IDS_PER_FRAME = 5000
const ID_SIZE = 32
const Field = { messages: 2, data: 2, topic: 4 }

// Topics are read as bytes, so that one that is not UTF-8 does not spoil the rest of its frame.
const RPC = messageType({
  subscriptions: [1, 'bytes', 'repeated'],
  messages: [Field.messages, 'bytes', 'repeated'],
  control: [3, 'bytes'],
})
const SUBSCRIPTION = messageType({ isOn: [1, 'bool'], topic: [2, 'bytes'] })
const MESSAGE = messageType({
  data: [Field.data, 'bytes'],
  sequence: [3, 'bytes'],
  topic: [Field.topic, 'bytes'],
  signature: [5, 'bytes'],
  key: [6, 'bytes'],
})
const CONTROL = messageType({
  ihave: [1, 'bytes', 'repeated'],
  iwant: [2, 'bytes', 'repeated'],
  graft: [3, 'bytes', 'repeated'],
  prune: [4, 'bytes', 'repeated'],
  idontwant: [5, 'bytes', 'repeated'],
})
const IHAVE = messageType({ topic: [1, 'bytes'], ids: [2, 'bytes', 'repeated'] })
const IDS = messageType({ ids: [1, 'bytes', 'repeated'] })
const GRAFT = messageType({ topic: [1, 'bytes'] })
const PRUNE = messageType({ topic: [1, 'bytes'], backOff: [3, 'uint64'] })

function topicIn(fields: Decoded): string {
  return fields.text('topic') ?? ''
}

/** Reads lists of ids, unless they have too many together. */
function idLists(lists: Buffer[], type: typeof IDS): { pubsubTopic: string; ids: string[] }[] {
  const found = []
  let count = 0
  for (const list of lists) {
    const fields = new Decoded(type, list)
    const ids = fields.byteLists('ids')
    count += Math.max(1, ids.length)
    if (count > MAX_IDS_PER_FRAME) return []
    found.push({ pubsubTopic: topicIn(fields), ids: ids.filter(({ length }) => length <= ID_SIZE).map(toKey) })
  }
  return found
}

function decodeControl(rpc: Decoded): Control {
  const control = new Decoded(CONTROL, Buffer.concat(rpc.byteLists('control')))
  return {
    subscriptions: rpc.byteLists('subscriptions').map((bytes) => {
      const fields = new Decoded(SUBSCRIPTION, bytes)
      return { pubsubTopic: topicIn(fields), isOn: fields.isTrue('isOn') }
    }),
    ihave: idLists(control.byteLists('ihave'), IHAVE),
    iwant: idLists(control.byteLists('iwant'), IDS).flatMap(({ ids }) => ids),
    graft: control.byteLists('graft').map((bytes) => topicIn(new Decoded(GRAFT, bytes))),
    prune: control.byteLists('prune').map((bytes) => {
      const fields = new Decoded(PRUNE, bytes)
      return { pubsubTopic: topicIn(fields), backOffSeconds: Number(fields.bigint('backOff') ?? 0) || undefined }
    }),
    idontwant: idLists(control.byteLists('idontwant'), IDS).flatMap(({ ids }) => ids),
  }
}

/** Throws a MalformedError. */
export function decodeRpc(frame: Uint8Array): Rpc {
  const rpc = new Decoded(RPC, frame)
  const messages = rpc.byteLists('messages').map((bytes) => {
    const fields = new Decoded(MESSAGE, bytes)
    const isSigned = fields.has('sequence') || fields.has('signature') || fields.has('key')
    return { pubsubTopic: topicIn(fields), data: fields.bytes('data') ?? EMPTY, isSigned }
  })
  return { messages, control: rpc.has('subscriptions') || rpc.has('control') ? decodeControl(rpc) : undefined }
}

/** Whether a well-formed frame holds one message and nothing else, as nearly all do. */
export function isLoneMessage(frame: Uint8Array): boolean {
  if (frame[0] !== 8 * Field.messages + 2) return false
  const length = readVarint(frame, 1, 'a length')
  return length.end + length.value === frame.length
}

/** Frames can be joined: in protobuf, that joins their lists. */
export function messageFrame({ pubsubTopic, data, isSigned }: RelayedMessage): Buffer {
  if (isSigned) return encode(RPC, { messages: [encode(MESSAGE, { data, topic: pubsubTopic, signature: EMPTY })] })
  const topicSize = Buffer.byteLength(pubsubTopic)
  const size = fieldSize(data.length) + fieldSize(topicSize)
  const frame = Buffer.allocUnsafe(fieldSize(size))
  const at = writeBytes(frame, writeLength(frame, 0, Field.messages, size), Field.data, data)
  writeText(frame, writeLength(frame, at, Field.topic, topicSize), pubsubTopic)
  return frame
}

export function ownMessage(pubsubTopic: string, data: Uint8Array): OwnMessage {
  return { id: sha256Key(data), pubsubTopic, frame: messageFrame({ pubsubTopic, data, isSigned: false }) }
}

export function controlFrame(parts: Partial<Control>): Buffer {
  const { subscriptions = [], ihave = [], iwant = [], graft = [], prune = [], idontwant = [] } = parts
  const list = (ids: string[]): Buffer[] => (ids.length > 0 ? [encode(IDS, { ids: ids.map(fromKey) })] : [])
  const control = encode(CONTROL, {
    ihave: ihave.map(({ pubsubTopic, ids }) => encode(IHAVE, { topic: pubsubTopic, ids: ids.map(fromKey) })),
    iwant: list(iwant),
    graft: graft.map((topic) => encode(GRAFT, { topic })),
    prune: prune.map(({ pubsubTopic, backOffSeconds }) =>
      encode(PRUNE, { topic: pubsubTopic, backOff: backOffSeconds }),
    ),
    idontwant: list(idontwant),
  })
  return encode(RPC, {
    subscriptions: subscriptions.map(({ pubsubTopic, isOn }) => encode(SUBSCRIPTION, { isOn, topic: pubsubTopic })),
    control: control.length > 0 ? control : undefined,
  })
}

function halves<T>(list: readonly T[] = []): [T[], T[]] {
  return [list.slice(0, list.length >> 1), list.slice(list.length >> 1)]
}

/** As few frames as keep each within `maxSize`. None if there is nothing to say. */
export function controlFrames(control: Partial<Control>, maxSize: number): Buffer[] {
  const frame = controlFrame(control)
  if (frame.length <= maxSize) return frame.length > 0 ? [frame] : []
  const { subscriptions, ihave = [], iwant, graft, prune } = control
  const lists = ihave.map(({ pubsubTopic, ids }) => halves(ids).map((half) => ({ pubsubTopic, ids: half })))
  const ihaves = ihave.length > 1 ? halves(ihave) : [0, 1].map((side) => lists.map((list) => list[side]))
  const parts = [0, 1].map((side) => ({
    subscriptions: halves(subscriptions)[side],
    ihave: ihaves[side].filter(({ ids }) => ids.length > 0),
    iwant: halves(iwant)[side],
    graft: halves(graft)[side],
    prune: halves(prune)[side],
  }))
  // With one entry of each kind left, it cannot be cut further.
  if (controlFrame(parts[0]).length === 0) return [frame]
  return parts.flatMap((part) => controlFrames(part, maxSize))
}
