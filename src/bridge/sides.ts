// All that the bridge knows of the two networks.
import type { Envelope } from '../envelope/envelope.js'

export interface LegacySide {
  /** Whether there is a peer, a local filter or an archive to take an envelope. */
  hasTakers(): boolean
  /** Whether a restored envelope passes the legacy checks now, ours and a peer's. */
  accepts(envelope: Envelope): boolean
  /** `in-doubt` means that the envelope ran out before anybody was known to have it. */
  send(envelope: Envelope, ephemeral: boolean): Promise<'taken' | 'in-doubt' | 'too-large'>
}

export interface V2Side {
  /** Whether there is a subscribed peer. */
  hasTakers(): boolean
  fits(messageSize: number): boolean
  /** True once a peer has the encoded message; false if that is in doubt. */
  send(data: Uint8Array): Promise<boolean>
}
