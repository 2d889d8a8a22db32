import { attempt, MalformedError } from '../../base/errors.js'
import { decodeWakuMessage, flawInEncoding, isEmpty, type WakuMessage } from '../message.js'
import { flawOn, latenessOn, type Network } from '../sharding.js'

/** Only a `valid` message is passed on. */
export type Validity =
  | { is: 'valid'; message: WakuMessage }
  /** Its sender may belong to a network with a higher limit, so it is not blamed. */
  | { is: 'too-large'; message: WakuMessage | undefined }
  /** If `isBlameless`, some relays in use would have passed it on in good faith. */
  | { is: 'invalid'; message: WakuMessage | undefined; flaw: string; isBlameless: boolean }

export interface Rules {
  network: Network
  fits(messageSize: number): boolean
}

/** A message is valid only if nwaku, go-waku and js-waku would all take it, since each blames whoever forwards it. */
export function validate({ network, fits }: Rules, pubsubTopic: string, data: Uint8Array, nowMs: number): Validity {
  const message = attempt(() => decodeWakuMessage(data))
  const isMalformed = message instanceof MalformedError
  if (!fits(data.length)) return { is: 'too-large', message: isMalformed ? undefined : message }
  if (isMalformed) return { is: 'invalid', message: undefined, flaw: message.message, isBlameless: false }
  const flaw = flawOn(network, pubsubTopic, message)
  if (flaw !== undefined) return { is: 'invalid', message, flaw, isBlameless: isEmpty(message) }
  // A message may look late only because our own clock is wrong.
  const lesser = flawInEncoding(data) ?? latenessOn(network, pubsubTopic, message, nowMs)
  return lesser === undefined ? { is: 'valid', message } : { is: 'invalid', message, flaw: lesser, isBlameless: true }
}
