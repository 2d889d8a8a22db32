import type { Envelope } from '../../envelope/envelope.js'
import type { Topic } from '../../envelope/topic.js'
import { decodeWakuMessage } from '../../waku2/message.js'
import type { Arrival, Arrivals } from '../arrivals.js'
import { crossingKey, hasMark, NANOSECONDS, stampedSeconds, wasAnEnvelope } from '../mapping.js'
import type { Routes } from '../routes.js'
import type { Sender } from '../sides.js'

/** A message from either network's history. */
export interface Found {
  /** In Unix seconds. */
  sent: number
  /** Undefined for a message of a kind that does not cross. */
  crossing: { key: string; topic: Topic } | undefined
  /** Whether it is where a bridge would deliver it. */
  isOnRoute: boolean
  /** `perhaps` if it was an envelope, which may have been on another legacy network than ours. */
  cameFromOtherSide: 'yes' | 'perhaps' | 'no'
  /** Whether its time may have been moved on, as on a protected shard. */
  mayBeRestamped: boolean
  bringTo(arrivals: Arrivals, from: Sender): Arrival
}

export function foundOnLegacy(envelope: Envelope, mark: number): Found {
  const { topic, data } = envelope
  return {
    sent: envelope.sent,
    crossing: data.length === 0 ? undefined : { key: crossingKey(topic, data), topic },
    isOnRoute: true,
    cameFromOtherSide: hasMark(envelope, mark) ? 'yes' : 'no',
    mayBeRestamped: false,
    bringTo: (arrivals, from) => arrivals.fromLegacy(envelope, from),
  }
}

export function foundOnV2(data: Uint8Array, pubsubTopic: string, routes: Routes): Found {
  const message = decodeWakuMessage(data)
  const verdict = routes.crossable(pubsubTopic, message)
  // The signature has taken the place of the meta, and only the form is left to go by.
  const mayBeRestamped =
    routes.network.keys?.has(pubsubTopic) === true &&
    message.version === 1 &&
    (message.timestamp ?? 1n) % NANOSECONDS === 0n
  return {
    sent: stampedSeconds(message),
    crossing: verdict.crosses ? { key: crossingKey(verdict.topic, message.payload), topic: verdict.topic } : undefined,
    isOnRoute: verdict.crosses && routes.isOnRoute(verdict.topic, pubsubTopic, message),
    cameFromOtherSide: wasAnEnvelope(message) || mayBeRestamped ? 'perhaps' : 'no',
    mayBeRestamped,
    bringTo: (arrivals, from) => arrivals.fromV2(message, data, from, pubsubTopic),
  }
}
