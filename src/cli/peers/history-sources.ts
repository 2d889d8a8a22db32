// Where `history` gets its pages: a mailserver or a store node.

import { parseEnode } from '../../address/parse.js'
import { systemClock } from '../../base/clock.js'
import { UsageError } from '../../base/errors.js'
import { NANOSECONDS } from '../../bridge/mapping.js'
import { generatePrivateKey } from '../../crypto/secp256k1.js'
import { readSecret } from '../../daemon/settings/secrets.js'
import type { Envelope } from '../../envelope/envelope.js'
import { symKeyFromPassword } from '../../envelope/payload.js'
import { Sealer } from '../../envelope/sealer.js'
import type { Topic } from '../../envelope/topic.js'
import { DEFAULT_MAILSERVER_PASSWORD, HistoryClient } from '../../mail/client.js'
import type { SealedForm } from '../../mail/requests.js'
import { contentTopicsOf, type NetworkOptions } from '../input/network-options.js'
import { joinLegacy, joinLight } from './join.js'

export interface SourceOptions extends NetworkOptions {
  from: number
  to: number
  topic?: Topic[]
  contentTopic?: string
  limit: number
  mailserverPassword?: string
  mailserverPasswordFile?: string
  form?: SealedForm
  timeout: number
}

export interface HistorySource {
  /** Resolves with the next page's cursor, if there is one. */
  page(cursor: Buffer | undefined): Promise<Buffer | undefined>
  stop(): Promise<void>
}

const MAX_PAGE_BYTES = 128 * 2 ** 20
const RATE_LIMIT_PATIENCE = 5 * 60_000

function passwordFor(enode: string, { mailserverPassword, mailserverPasswordFile: file }: SourceOptions): string {
  return (
    mailserverPassword ??
    (file && readSecret(file)) ??
    parseEnode(enode).password ??
    process.env.WAKU_BRIDGE_MAILSERVER_PASSWORD ??
    DEFAULT_MAILSERVER_PASSWORD
  )
}

export async function openMailserver(
  enode: string,
  options: SourceOptions,
  onEnvelope: (envelope: Envelope) => void,
): Promise<HistorySource> {
  const { from, to, topic: topics, limit, form, timeout } = options
  if (options.contentTopic !== undefined) throw new UsageError('a mailserver knows no content topics; use --topic')
  const symKey = await symKeyFromPassword(passwordFor(enode, options))
  const { node, peer } = await joinLegacy(enode, [], timeout)
  const client = new HistoryClient(node, generatePrivateKey(), new Sealer(), systemClock)
  const request = { symKey, from, to, topics, limit, form, timeout, onEnvelope }
  return {
    page: async (cursor) => (await client.request(peer, { ...request, cursor })).cursor,
    stop: () => node.stop(),
  }
}

export async function openStoreNode(
  multiaddr: string,
  options: SourceOptions,
  onMessage: (data: Uint8Array, pubsubTopic: string) => void,
): Promise<HistorySource> {
  const [{ queryStore }, { MAX_PAGE_SIZE }] = await Promise.all([
    import('../../waku2/store/client.js'),
    import('../../waku2/store/wire.js'),
  ])
  const { server, pubsubTopic, stop } = await joinLight(multiaddr, options, options.timeout)
  const query = {
    includeData: true,
    pubsubTopic,
    contentTopics: contentTopicsOf(options),
    start: BigInt(options.from) * NANOSECONDS,
    end: BigInt(options.to + 1) * NANOSECONDS - 1n,
    hashes: [],
    forward: true,
    limit: Math.min(options.limit, MAX_PAGE_SIZE),
  }
  const asking = {
    clock: systemClock,
    maxSize: MAX_PAGE_BYTES,
    timeout: options.timeout * 1000,
    patience: RATE_LIMIT_PATIENCE,
  }
  return {
    async page(cursor) {
      const page = await queryStore(server, { ...query, cursor }, asking)
      for (const { message } of page.entries) if (message !== undefined) onMessage(message, pubsubTopic)
      return page.cursor
    },
    stop,
  }
}
