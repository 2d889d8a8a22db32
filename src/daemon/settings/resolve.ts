import { UserError } from '../../base/errors.js'
import { isLoopback } from '../../base/net.js'
import { networkOf } from '../../waku2/sharding.js'
import { flagName, SETTINGS, type Settings } from './definition.js'
import { type Kind, PATH } from './kinds.js'
import { fromEnvironment, fromFile, fromFlags, type Given, type Source } from './sources.js'
import { isOff, NAT_ADVICE, RETIRED } from './wakubridge.js'

export interface Resolved {
  settings: Settings
  /** Where each setting that is not at its default came from. */
  places: Map<string, string>
  /** Settings that were given and have no effect. */
  ignored: { setting: string; advice: string }[]
}

const PORTS = ['devp2pTcpPort', 'libp2pTcpPort', 'websocketPort', 'rpcPort', 'metricsServerPort'] as const

/** Runs a check of a setting, and puts the setting's place before its error. */
export function at<T>(place: string, check: () => T): T {
  try {
    return check()
  } catch (error) {
    throw error instanceof UserError ? new UserError(`${place}: ${error.message}`) : error
  }
}

function parse<T>(kind: Kind<T>, { texts, place }: Given): T {
  return at(place, () => kind.parse(texts))
}

/** Each value is its own kind's result or its default, so only the keys are left to check. */
function isComplete(values: Record<string, unknown>): values is Settings {
  return Object.keys(SETTINGS).every((key) => key in values)
}

export function shifted(port: number, { portsShift }: Settings): number {
  return port === 0 ? 0 : port + portsShift
}

function checkTogether({ settings, places }: Resolved): void {
  const placeOf = (key: keyof Settings): string => places.get(key) ?? `--${flagName(key)}`
  const refuse = (key: keyof Settings, problem: string): never => {
    throw new UserError(`${placeOf(key)}: ${problem}`)
  }
  for (const key of PORTS)
    if (shifted(settings[key] ?? 0, settings) > 65535) refuse('portsShift', `it moves --${flagName(key)} past 65535`)
  if (!Number.isInteger(settings.bridgeTtl)) refuse('bridgeTtl', 'expected whole seconds')
  if (settings.rpc && !isLoopback(settings.rpcAddress) && settings.rpcToken === undefined) {
    refuse('rpcAddress', 'this port hands out private keys, so any address but loopback needs --rpc-token')
  }
  if (!settings.dnsAddrs && settings.staticnodeV2.some((address) => address.startsWith('/dns'))) {
    refuse('staticnodeV2', 'a DNS multiaddr cannot be dialled with --dns-addrs=false')
  }
  if (!settings.relay) return
  const { clusterId, shard, bridgePubsubTopic } = settings
  const network = at(placeOf(bridgePubsubTopic?.startsWith('/waku/2/rs/') ? 'bridgePubsubTopic' : 'clusterId'), () =>
    networkOf(clusterId, shard, bridgePubsubTopic),
  )
  if (
    (places.has('clusterId') && network.clusterId !== clusterId) ||
    (places.has('shard') && network.shards[0] !== shard)
  ) {
    refuse('bridgePubsubTopic', 'it disagrees with --cluster-id or --shard; give one or the other')
  }
}

/** The first source that has a setting decides it. */
export function resolveSettings(sources: readonly Source[]): Resolved {
  const find = (key: string): Given | undefined => sources.find((source) => source.has(key))?.get(key)
  const places = new Map<string, string>()
  const settings: Record<string, unknown> = {}
  for (const [key, { kind, fallback }] of Object.entries(SETTINGS)) {
    const given = find(key)
    settings[key] = given === undefined ? fallback : parse(kind, given)
    if (given !== undefined) places.set(key, given.place)
  }
  if (!isComplete(settings)) throw new Error('a setting has no value')
  const ignored = Object.entries(RETIRED).flatMap(([key, { advice }]) => {
    const given = find(key)
    return given === undefined || given.texts.every(isOff) ? [] : [{ setting: given.place, advice }]
  })
  if (!/^(none|extip:)/.test(settings.nat))
    ignored.push({ setting: `${places.get('nat')} ${settings.nat}`, advice: NAT_ADVICE })
  const resolved = { settings, places, ignored }
  checkTogether(resolved)
  return resolved
}

/** Flags, then variables, then the file that either of them names. */
export function loadSettings(args: readonly string[], environment: NodeJS.ProcessEnv): Resolved {
  const sources = [fromFlags(args), fromEnvironment(environment)]
  const file = sources[0].get('config') ?? sources[1].get('config')
  return resolveSettings(file === undefined ? sources : [...sources, fromFile(parse(PATH, file))])
}
