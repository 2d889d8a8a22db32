import { attempt, MalformedError } from '../../base/errors.js'
import { decodeWakuMessage, flawOf } from '../../waku2/message.js'
import { crossable, crossingKey, restoreEnvelope } from '../mapping.js'
import type { Entry } from '../outbox/queue.js'
import type { Outcomes } from '../outcomes.js'
import type { Parcel, V2Side } from '../sides.js'
import type { Packer } from './offers.js'

/** A message waits for v2 in the form that it is sent in, so that every try is the same bytes. */
export class ToV2 implements Packer<Uint8Array> {
  constructor(
    private readonly side: V2Side,
    private readonly outcomes: Outcomes,
  ) {}

  workFor(): number {
    return 0
  }

  async pack(entry: Entry): Promise<Parcel<Uint8Array> | undefined> {
    const { key, topic, ephemeral, expiry } = entry
    const content = await this.outcomes.outbox.read(entry)
    if (content === undefined) return undefined
    if (this.side.fits(content.length)) return { key, topic, ephemeral, expiry, content }
    // The limit has been lowered since it was stored.
    this.outcomes.drop('too-large', entry)
    return undefined
  }

  isFresh(): boolean {
    return true
  }

  toBytes({ content }: Parcel<Uint8Array>): Uint8Array {
    return content
  }

  fromBytes(content: Uint8Array): Parcel<Uint8Array> | undefined {
    const message = attempt(() => decodeWakuMessage(content))
    if (message instanceof MalformedError || flawOf(message) !== undefined || !this.side.fits(content.length))
      return undefined
    const verdict = crossable(message)
    if (!verdict.crosses) return undefined
    const { topic } = verdict
    const expiry = restoreEnvelope(message, topic)?.expiry ?? 0
    const parcel = { key: crossingKey(topic, message.payload), topic, ephemeral: false, expiry, content }
    this.side.onHandover(parcel)
    return parcel
  }
}
