import { formatEnode, type NodeId } from '../../address/enode.js'
import { parseEnode } from '../../address/parse.js'
import { withoutPeerId } from '../../address/spellings.js'
import { messageOf } from '../../base/errors.js'
import { hostAndPort } from '../../base/net.js'
import type { Settings } from '../../daemon/settings/definition.js'
import { RELAY_PROTOCOL } from '../../waku2/relay/protocol.js'
import { networkOf } from '../../waku2/sharding.js'
import { type LegacyFindings, probeLegacy } from '../peers/probe-legacy.js'
import type { V2Findings } from '../peers/probe-v2.js'
import { StepError, type Steps } from '../peers/steps.js'
import { type Reading, readClockByEcho, readingOf, readLegacyClock } from './clock.js'
import { type Finding, failure, ok, warning } from './finding.js'

export interface PeerReport {
  peer: string
  finding: Finding
  reading?: Reading
}

function unreachable(check: string, error: unknown, flag: string): Finding {
  const step = error instanceof StepError ? error.step : ''
  if (step === 'Status' && /neither/.test(messageOf(error)))
    return failure(check, messageOf(error), `turn Whisper or Waku on there, or take it out of ${flag}`)
  if (/too many peers/.test(messageOf(error)))
    return failure(check, messageOf(error), 'have it trust our enode, or raise its limit of peers')
  return failure(check, messageOf(error), `check its address in ${flag}, that it runs, and any firewall between`)
}

function judgeLegacy(check: string, { hello, statuses }: LegacyFindings, settings: Settings): Finding {
  const demanded = Math.min(...[...statuses.values()].map(({ pow = 0 }) => pow))
  const isLight = [...statuses.values()].some(({ light }) => light)
  const found = `${hello.client} on ${[...statuses.keys()].sort().join(' and ')}`
  if (isLight && settings.light)
    return failure(check, `${found} is a light node, as we are`, 'name a full node, or leave out --light')
  if (settings.relay && settings.bridgeDirection !== 'v1-to-v2' && demanded > settings.sealPow)
    return failure(
      check,
      `${found} demands a PoW of ${demanded}, and we seal with ${settings.sealPow}`,
      `set --seal-pow ${demanded}`,
    )
  if (demanded < settings.wakuV1Pow && !isLight)
    return warning(
      check,
      `${found} carries envelopes with less PoW than we demand`,
      `set --waku-v1-pow ${demanded} to get them`,
    )
  return ok(check, `${found}, and takes a PoW of ${demanded}`)
}

function judgeV2(check: string, { client = 'it', protocols, metadata }: V2Findings, settings: Settings): Finding {
  const { clusterId, shards, pubsubTopic } = networkOf(settings.clusterId, settings.shard, settings.bridgePubsubTopic)
  if (metadata?.clusterId !== undefined && metadata.clusterId !== clusterId)
    return failure(
      check,
      `${client} is on cluster ${metadata.clusterId}, and we are on ${clusterId}`,
      `set --cluster-id ${metadata.clusterId}, or name another peer`,
    )
  if (!protocols.includes(RELAY_PROTOCOL))
    return failure(check, `${client} does not relay`, 'turn its relay on, or name another peer')
  const theirs = metadata?.shards ?? []
  if (theirs.length === 0 || shards.length === 0)
    return warning(
      check,
      `${client} relays, but its shards cannot be compared with ours`,
      `make sure that it is on ${pubsubTopic}`,
    )
  if (!shards.some((shard) => theirs.includes(shard)))
    return failure(
      check,
      `${client} is on shard ${theirs.slice(0, 16).join(', ')}, and we are on ${shards.join(', ')}`,
      `set --shard ${theirs[0]}, or name another peer`,
    )
  return ok(check, `${client} on cluster ${clusterId}, and on our shard`)
}

export async function checkLegacyPeer(
  address: string,
  ownId: NodeId | undefined,
  settings: Settings,
  steps: Steps,
): Promise<PeerReport> {
  const enode = parseEnode(address)
  const peer = hostAndPort(enode.host, enode.port)
  const check = `legacy peer ${peer}`
  if (enode.id === ownId) return { peer, finding: ok(check, `${formatEnode(enode).slice(0, 24)}… is this daemon`) }
  let reading: Reading | undefined
  try {
    const found = await probeLegacy(enode, steps, async (link) => {
      reading = await readLegacyClock(link)
    })
    reading ??= await readClockByEcho(address, steps.seconds).catch(() => undefined)
    return { peer, finding: judgeLegacy(check, found, settings), reading }
  } catch (error) {
    return { peer, finding: unreachable(check, error, '--staticnode-v1') }
  }
}

export async function checkV2Peers(
  ownKey: Buffer | undefined,
  settings: Settings,
  steps: Steps,
): Promise<(() => Promise<PeerReport>)[]> {
  if (!settings.relay || settings.staticnodeV2.length === 0) return []
  const [{ probeV2 }, { groupByPeer, parseMultiaddrs, peerIdIn, peerIdOfPrivateKey }] = await Promise.all([
    import('../peers/probe-v2.js'),
    import('../../waku2/address.js'),
  ])
  return groupByPeer(settings.staticnodeV2.flatMap((text) => parseMultiaddrs(text))).map((addresses) => async () => {
    const peer = withoutPeerId(String(addresses[0]))
    const check = `v2 peer ${peer}`
    if (ownKey !== undefined && peerIdIn(addresses[0]) === peerIdOfPrivateKey(ownKey))
      return { peer, finding: ok(check, 'it is this daemon') }
    try {
      const found = await probeV2(addresses.join(' '), steps, settings.dnsAddrsNameServer)
      return {
        peer,
        finding: judgeV2(check, found, settings),
        reading: found.ahead === undefined ? undefined : readingOf(found.ahead),
      }
    } catch (error) {
      return { peer, finding: unreachable(check, error, '--staticnode-v2') }
    }
  })
}
