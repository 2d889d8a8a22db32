// The parts of this process that envelopes are handed to.
import { randomBytes } from 'node:crypto'
import type { Envelope } from '../envelope/envelope.js'
import type { Topic } from '../envelope/topic.js'
import type { Peer } from './peer.js'

/** Where an envelope came from: a peer, a local user, or the other network. */
export type Origin = 'peer' | 'local' | 'bridge' | 'bridge-ephemeral'

/** Stores envelopes from peers and local users. A sender is confirmed only once every keeper has them safe. */
export interface Keeper {
  /** As a gate knows it. */
  readonly name: string
  /** False if it should keep the envelope and cannot. It is then offered again each time that it arrives. */
  take(envelope: Envelope, peer: Peer | undefined): boolean
  flushed(): Promise<void>
}

/** An application's filter or subscription, or the archive. */
export interface Reader {
  /** As a gate knows it. Operators see it in traces. */
  readonly name: string
  /** Undefined if they cannot be listed. */
  readonly topics?: readonly Topic[]
  wants(topic: Topic): boolean
  /** Whether the envelope was of use to it. The promise rejects if it may be of use later. */
  take(envelope: Envelope, origin: Origin): boolean | Promise<boolean>
}

/** A name that no reader had before a restart, and that gives no access to a filter. */
export function readerName(kind: string): string {
  return `${kind} ${randomBytes(3).toString('hex')}`
}
