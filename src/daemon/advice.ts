// What an operator should know, though the daemon is ready. Each text names the settings that help.
import type { LogFields } from '../base/log.js'
import { roleOf } from '../bridge/connect/legacy-parties.js'
import type { Peer } from '../waku0/peer.js'
import type { Parts } from './parts.js'

export interface Advice {
  /** A constant. */
  text: string
  /** What it is about, so that the log says it once for each. */
  subject: object
  fields?: LogFields
}

const NIM_POOL_SIZE = 2048
const CERTIFICATE_NOTICE = 7 * 86_400_000

function adviceOn(peer: Peer, { settings, legacy, v2 }: Parts): Advice[] {
  const advice: Advice[] = []
  const add = (text: string, fields: LogFields): void =>
    void advice.push({ text, subject: peer, fields: { peer: peer.id.slice(0, 16), ...fields } })
  const [demanded, ours] = [peer.session?.terms?.pow ?? 0, legacy.requirements.terms.pow]
  const sendsToLegacy = v2 !== undefined && settings.bridgeDirection !== 'v1-to-v2'
  const { sealPow } = settings
  if (sendsToLegacy && demanded > sealPow)
    add('a legacy peer demands more PoW than we seal with, and gets no v2 messages; raise --seal-pow', {
      demanded,
      sealPow,
    })
  // Many peers that dial in announce nothing, which reads as 0.
  const isAnnounced = demanded > 0 || !peer.connection.inbound
  if (isAnnounced && demanded < ours && roleOf(peer, legacy) === 'relay')
    add('a legacy peer carries envelopes with less PoW than we demand, and never sends us those; lower --waku-v1-pow', {
      peerPow: demanded,
      ourPow: ours,
    })
  const live = legacy.relay.pool.own.size
  if (sendsToLegacy && peer.implementation === 'nim' && live >= NIM_POOL_SIZE / 2)
    add(
      "our envelopes fill half of a Nim peer's pool, and may push out its users'; lower --bridge-ttl or --seal-pow, or narrow --bridge-topic",
      { live, poolSize: NIM_POOL_SIZE },
    )
  return advice
}

export function adviceOf(parts: Parts): Advice[] {
  const { settings, legacy, v2, clock } = parts
  const advice = legacy.peers.flatMap((peer) => adviceOn(peer, parts))
  if (v2 !== undefined && legacy.requirements.terms.light && settings.bridgeTopic.length === 0)
    advice.push({
      text: "a light node receives and bridges only its filters' topics; name more with --bridge-topic",
      subject: legacy,
    })
  const isByFilter = (pubsubTopic: string): boolean => v2?.node.fallback.hearingOn(pubsubTopic).by === 'filter'
  if (v2?.node.network.pubsubTopics.some(isByFilter) && settings.bridgeTopic.length === 0)
    advice.push({
      text: "no v2 relay has us in its mesh, and a relay's filter service sends only the topics that we know of; name them all with --bridge-topic, or add a relay that has room",
      subject: v2.node,
    })
  if (v2?.certificate !== undefined && v2.certificate.validUntil < clock.now() + CERTIFICATE_NOTICE)
    advice.push({
      text: "the WebSocket port's certificate ends within a week; renew it, and send SIGHUP",
      subject: v2.certificate,
    })
  return advice
}
