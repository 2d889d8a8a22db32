// Mailservers and store nodes, as catching up sees them. What would not be accepted live is left out of their pages.

import type { Multiaddr } from '@multiformats/multiaddr'
import type { Enode } from '../../address/enode.js'
import type { Clock } from '../../base/clock.js'
import { UserError } from '../../base/errors.js'
import { Envelope } from '../../envelope/envelope.js'
import { symKeyFromPassword } from '../../envelope/payload.js'
import type { Topic } from '../../envelope/topic.js'
import { DEFAULT_MAILSERVER_PASSWORD, type HistoryClient } from '../../mail/client.js'
import { MAX_REQUEST_TOPICS } from '../../mail/requests.js'
import { admit } from '../../waku0/admission.js'
import type { LegacyNode } from '../../waku0/node.js'
import { peerNameOf } from '../../waku2/address.js'
import type { Link } from '../../waku2/link.js'
import { decodeWakuMessage, messageHash } from '../../waku2/message.js'
import type { V2Node } from '../../waku2/node.js'
import { flawOn } from '../../waku2/sharding.js'
import { queryStore } from '../../waku2/store/client.js'
import { MAX_PAGE_SIZE, type StoreEntry } from '../../waku2/store/wire.js'
import { NANOSECONDS } from '../mapping.js'
import type { HistoryServer, StoreNode } from '../sides.js'

const MAX_PAGE_BYTES = 32 * 2 ** 20
const ENVELOPE_OVERHEAD = 400
const MAIL_PAGE_SIZE = 250
const ENTRY_OVERHEAD = 1024
const RATE_LIMIT_PATIENCE = 45_000
const PRESENCE = { timeout: 2000, patience: 0, maxSize: 64 * 1024 }

export interface MailserverAccess {
  node: LegacyNode
  client: HistoryClient
  /** None means all. */
  topics: readonly Topic[]
}

export function mailserverAt(enode: Enode, { node, client, topics }: MailserverAccess): HistoryServer<Envelope> {
  let symKey: Promise<Uint8Array> | undefined
  let isBridge = false
  return {
    name: enode.id,
    isBridge: () => isBridge,
    async page({ from, to }, cursor, over) {
      symKey ??= symKeyFromPassword(enode.password ?? DEFAULT_MAILSERVER_PASSWORD)
      const peer = await node.connect(enode)
      const aborting = new AbortController()
      const giveUp = (): void => aborting.abort(over.reason)
      over.throwIfAborted()
      over.addEventListener('abort', giveUp, { once: true })
      const contents: Envelope[] = []
      let size = 0
      const page = await client.request(peer, {
        symKey: await symKey,
        from: Math.max(0, from),
        to,
        topics: topics.length <= MAX_REQUEST_TOPICS ? topics : [],
        limit: MAIL_PAGE_SIZE,
        cursor,
        signal: aborting.signal,
        onEnvelope(envelope) {
          size += envelope.rlp.length + ENVELOPE_OVERHEAD
          if (size > MAX_PAGE_BYTES)
            aborting.abort(new UserError(`a page has more than ${MAX_PAGE_BYTES / 2 ** 20} MiB`))
          else if (admit(envelope, envelope.sent, node.postingRules).accepted)
            contents.push(new Envelope(Buffer.from(envelope.rlp)))
        },
      })
      isBridge = peer.takesNotes !== false
      return { contents, cursor: page.cursor }
    },
  }
}

export function storeNodeAt(addresses: readonly Multiaddr[], node: V2Node, clock: Clock): StoreNode {
  const name = peerNameOf(addresses)
  const entrySize = node.maxMessageSize + ENTRY_OVERHEAD
  const limit = Math.min(MAX_PAGE_SIZE, Math.floor(MAX_PAGE_BYTES / entrySize))
  let isBridge = false
  async function connect(): Promise<Link> {
    const link =
      node.links.get(node.dialler.staticPeers.get(name)?.id ?? name) ?? (await node.dialler.dial(addresses, true))
    await link.identified
    isBridge = link.takesNotes === true
    return link
  }
  /** Throws for an entry that shows the whole answer to be wrong. */
  function contentOf({ hash, message: data }: StoreEntry, pubsubTopic: string): Uint8Array[] {
    const message = data && decodeWakuMessage(data)
    if (!data || !message || !hash.equals(messageHash(pubsubTopic, message)))
      throw new UserError('an entry lacks its message, or has the hash of another')
    return node.fits(data.length) && flawOn(node.network, pubsubTopic, message) === undefined ? [data] : []
  }
  const on = (pubsubTopic: string): HistoryServer<Uint8Array> => ({
    name,
    isBridge: () => isBridge,
    async page({ from, to }, cursor) {
      const [start, end] = [BigInt(Math.max(0, from)) * NANOSECONDS, BigInt(to + 1) * NANOSECONDS]
      const page = await queryStore(
        (await connect()).connection,
        { includeData: true, pubsubTopic, contentTopics: [], hashes: [], start, end, cursor, forward: true, limit },
        { clock, maxSize: MAX_PAGE_BYTES, timeout: 30_000, patience: RATE_LIMIT_PATIENCE },
      )
      if (page.entries.length > MAX_PAGE_SIZE) throw new UserError(`a page has more than ${MAX_PAGE_SIZE} messages`)
      return { contents: page.entries.flatMap((entry) => contentOf(entry, pubsubTopic)), cursor: page.cursor }
    },
  })
  return {
    name,
    isBridge: () => isBridge,
    on,
    async has(hashes) {
      const link = node.links.get(node.dialler.staticPeers.get(name)?.id ?? name)
      if (link === undefined) throw new UserError('it is not connected')
      isBridge = link.takesNotes !== false
      const query = { includeData: false, contentTopics: [], hashes, forward: true, limit: MAX_PAGE_SIZE }
      return (await queryStore(link.connection, query, { clock, ...PRESENCE })).entries.map(({ hash }) => hash)
    },
  }
}
