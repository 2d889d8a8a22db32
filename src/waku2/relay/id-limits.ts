// Gossipsub applies its limits on ids to the number of lists in a frame, and decodes each list whole.
import type { RPC } from '@chainsafe/libp2p-gossipsub/message'
import { attempt, MalformedError } from '../../base/errors.js'
import { delimitedFields, type Span } from '../protobuf.js'

export const MAX_IDS_PER_FRAME = 5000

const CONTROL = 3
/** The field of a control message, and the field within it that holds the ids. */
const ID_LISTS = [
  { list: 1, id: 2 },
  { list: 2, id: 1 },
]
// An empty id takes two bytes.
const TOO_SHORT_TO_MATTER = 2 * MAX_IDS_PER_FRAME

function countIds(frame: Uint8Array, controls: Span[], fields: { list: number; id: number }): number {
  let count = 0
  for (const control of controls)
    for (const list of delimitedFields(frame, control, fields.list))
      for (const _ of delimitedFields(frame, list, fields.id)) if (++count > MAX_IDS_PER_FRAME) return count
  return count
}

function withoutExcess(frame: Uint8Array): Uint8Array {
  const controls = [...delimitedFields(frame, { body: 0, end: frame.length }, CONTROL)]
  if (ID_LISTS.every((fields) => countIds(frame, controls, fields) <= MAX_IDS_PER_FRAME)) return frame
  const starts = [0, ...controls.map(({ end }) => end)]
  return Buffer.concat(starts.map((start, index) => frame.subarray(start, controls[index]?.start)))
}

/** Takes the control part out of a frame with too many ids in its IHAVEs or its IWANTs. Its messages stay. */
export function limitIds(frame: Uint8Array): Uint8Array {
  const limited = frame.length <= TOO_SHORT_TO_MATTER ? frame : attempt(() => withoutExcess(frame))
  return limited instanceof MalformedError ? frame.subarray(0, 0) : limited
}

/** The decoder reads some malformed frames differently, and may find ids where `limitIds` saw none. */
export function exceedsIdLimits({ control }: RPC): boolean {
  const count = (lists: { messageIDs: unknown[] }[] = []): number =>
    lists.reduce((sum, { messageIDs }) => sum + messageIDs.length, 0)
  return Math.max(count(control?.ihave), count(control?.iwant)) > MAX_IDS_PER_FRAME
}
