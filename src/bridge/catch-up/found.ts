import type { Envelope } from '../../envelope/envelope.js'
import { decodeWakuMessage } from '../../waku2/message.js'
import type { Arrival, Arrivals } from '../arrivals.js'
import { crossable, crossingKey, hasMark, stampedSeconds, wasAnEnvelope } from '../mapping.js'
import type { Sender } from '../sides.js'

/** A message from either network's history. */
export interface Found {
  /** In Unix seconds. */
  sent: number
  /** The crossing key. Undefined for a message of a kind that does not cross. */
  key: string | undefined
  /** `perhaps` if it was an envelope, which may have been on another legacy network than ours. */
  cameFromOtherSide: 'yes' | 'perhaps' | 'no'
  bringTo(arrivals: Arrivals, from: Sender): Arrival
}

export function foundOnLegacy(envelope: Envelope, mark: number): Found {
  return {
    sent: envelope.sent,
    key: envelope.data.length === 0 ? undefined : crossingKey(envelope.topic, envelope.data),
    cameFromOtherSide: hasMark(envelope, mark) ? 'yes' : 'no',
    bringTo: (arrivals, from) => arrivals.fromLegacy(envelope, from),
  }
}

export function foundOnV2(data: Uint8Array): Found {
  const message = decodeWakuMessage(data)
  const verdict = crossable(message)
  return {
    sent: stampedSeconds(message),
    key: verdict.crosses ? crossingKey(verdict.topic, message.payload) : undefined,
    cameFromOtherSide: wasAnEnvelope(message) ? 'perhaps' : 'no',
    bringTo: (arrivals, from) => arrivals.fromV2(message, data, from),
  }
}
