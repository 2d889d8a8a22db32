import { attempt, MalformedError } from '../../base/errors.js'
import type { Topic } from '../../envelope/topic.js'
import { decodeWakuMessage, flawInEncoding, flawOf } from '../../waku2/message.js'
import { crossable, crossingKey, restoreEnvelope } from '../mapping.js'
import type { Entry } from '../outbox/queue.js'
import type { Outcomes } from '../outcomes.js'
import type { Routes } from '../routes.js'
import type { Parcel, Party, V2Side } from '../sides.js'
import type { Packed, Packer } from './packing.js'

/** A message waits for v2 in its plain form, so that every try is the same bytes. */
export class ToV2 implements Packer<Uint8Array> {
  constructor(
    private readonly side: V2Side,
    private readonly outcomes: Outcomes,
    private readonly routes: Routes,
  ) {}

  workFor(): number {
    return 0
  }

  pack(entry: Entry): Packed<Uint8Array> | Promise<Packed<Uint8Array>> {
    if (entry.data !== undefined) return this.#parcelOf(entry, entry.data)
    return this.outcomes.outbox.read(entry).then((content) => this.#parcelOf(entry, content))
  }

  #parcelOf(entry: Entry, content: Uint8Array | undefined): Packed<Uint8Array> {
    const { key, topic, ephemeral, expiry } = entry
    if (content === undefined || entry.queue === undefined) return undefined
    if (this.#fits(topic, content)) return { key, topic, ephemeral, expiry, content, routed: undefined }
    // The limit or its route has changed since it was stored.
    this.outcomes.drop('too-large', entry)
    return undefined
  }

  isFresh(): boolean {
    return true
  }

  toBytes({ content }: Parcel<Uint8Array>): Uint8Array {
    return content
  }

  fromBytes(content: Uint8Array, _: boolean, from: Party): Parcel<Uint8Array> | undefined {
    const message = attempt(() => decodeWakuMessage(content))
    if (message instanceof MalformedError || (flawOf(message) ?? flawInEncoding(content)) !== undefined)
      return undefined
    const verdict = crossable(message)
    if (!verdict.crosses || !this.#fits(verdict.topic, content)) return undefined
    const { topic } = verdict
    // Any peer can say that it is a bridge, and must not get our signature by that.
    if (this.routes.isSigned(topic) && !(from.isStatic && this.routes.canSign(topic))) return undefined
    const expiry = restoreEnvelope(message, topic)?.expiry ?? 0
    const parcel = { key: crossingKey(topic, message.payload), topic, ephemeral: false, expiry, content }
    this.side.onHandover(parcel)
    return parcel
  }

  #fits(topic: Topic, content: Uint8Array): boolean {
    const { side, routes } = this
    return side.fits(routes.isPlain(topic) ? content.length : routes.routedSize(topic, decodeWakuMessage(content)))
  }
}
