import { every } from '../../base/clock.js'
import type { Parts } from '../parts.js'

/** The counts of each of the last seconds, oldest first: towards v2 and towards legacy, or else in and out. */
export type Traffic = [number, number][]

const TRAFFIC_SECONDS = 120

/** The result is updated in place. The daemon keeps it, so that the page opens with a past. */
export function recordTraffic({ legacy, v2, clock, onStop }: Parts): Traffic {
  const { traffic } = legacy.relay
  const transfers = v2?.bridge.outcomes.transfers
  const read = (): [number, number] =>
    transfers ? [transfers.get('v1_to_v2'), transfers.get('v2_to_v1')] : [traffic.get('accepted'), traffic.get('sent')]
  const samples: Traffic = Array.from({ length: TRAFFIC_SECONDS }, () => [0, 0])
  let before = read()
  onStop(
    every(clock, 1000, () => {
      const now = read()
      samples.shift()
      samples.push([now[0] - before[0], now[1] - before[1]])
      before = now
    }),
  )
  return samples
}
