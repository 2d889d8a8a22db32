import { at, Mistakes, messageOf, UserError } from '../../base/errors.js'
import { isLoopback } from '../../base/net.js'
import { messageSizeOf, networkOf } from '../../waku2/sharding.js'
import { SETTING_GROUPS, SETTINGS, type Settings } from './definition.js'
import { type Kind, PATH } from './kinds.js'
import { flagName } from './names.js'
import { checkSigning, routesOf } from './routing.js'
import { readSecret } from './secrets.js'
import { DELETING_KEYS, type DeletingKey, doubtAbout } from './slips.js'
import { fromEnvironment, fromFile, fromFlags, type Given, type Source, type Warning } from './sources.js'
import { isOff, NAT_ADVICE, RETIRED } from './wakubridge.js'

export interface Resolved {
  settings: Settings
  /** Where each setting that is not at its default came from. */
  places: Map<string, string>
  warnings: Warning[]
  doubted: ReadonlySet<DeletingKey>
}

const PORTS = ['devp2pTcpPort', 'libp2pTcpPort', 'websocketPort', 'rpcPort', 'metricsServerPort'] as const
const NWAKU_WEBSOCKET_PORT = 8000
/** Each setting with the switch that it does nothing without. */
const NEEDS = {
  filter: 'relay',
  lightpush: 'relay',
  store: 'relay',
  storenode: 'relay',
  storenodeV1: 'relay',
  websocketSecureCertPath: 'websocketSecureSupport',
} as const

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

export function hasArchive({ mailserver, store, relay }: Settings): boolean {
  return mailserver || (store && relay)
}

function checkTogether({ settings, places }: Resolved, mistakes: Mistakes): void {
  const placeOf = (key: keyof Settings): string => places.get(key) ?? `--${flagName(key)}`
  const refuse = (key: keyof Settings, problem: string): void =>
    mistakes.add(new UserError(`${placeOf(key)}: ${problem}`))
  for (const key of PORTS)
    if (shifted(settings[key] ?? 0, settings) > 65535) refuse('portsShift', `it moves --${flagName(key)} past 65535`)
  if (!Number.isInteger(settings.bridgeTtl)) refuse('bridgeTtl', 'expected whole seconds')
  if (settings.rpc && !isLoopback(settings.rpcAddress) && !places.has('rpcToken') && !places.has('rpcTokenFile')) {
    refuse('rpcAddress', 'this port hands out private keys, so any address but loopback needs --rpc-token')
  }
  if (!settings.dnsAddrs && settings.staticnodeV2.some((address) => address.startsWith('/dns'))) {
    refuse('staticnodeV2', 'a DNS multiaddr cannot be dialled with --dns-addrs=false')
  }
  if (!settings.relay) return
  if (settings.websocketSecureSupport && !(settings.websocketSecureCertPath && settings.websocketSecureKeyPath))
    refuse('websocketSecureSupport', 'it needs --websocket-secure-cert-path and --websocket-secure-key-path')
  const { clusterId, shard, bridgePubsubTopic } = settings
  const place = placeOf(bridgePubsubTopic?.startsWith('/waku/2/rs/') ? 'bridgePubsubTopic' : 'clusterId')
  const network = mistakes.note(() => at(place, () => networkOf(clusterId, shard, bridgePubsubTopic)))
  if (network === undefined) return
  if (
    (places.has('clusterId') && network.clusterId !== clusterId) ||
    (places.has('shard') && String(network.shards) !== String(shard))
  ) {
    refuse('bridgePubsubTopic', 'it disagrees with --cluster-id or --shard; give one or the other')
  }
  if (!places.has('maxV2MessageSize')) settings.maxV2MessageSize = messageSizeOf(network.clusterId)
  mistakes.note(() => checkSigning(routesOf(settings), settings))
}

async function checkMultiaddrs({ settings, places, warnings }: Resolved, mistakes: Mistakes): Promise<void> {
  const { staticnodeV2, extMultiaddr, storenode } = settings
  if (!settings.relay || staticnodeV2.length + extMultiaddr.length + storenode.length === 0) return
  const { parseMultiaddrs } = await import('../../waku2/address.js')
  for (const key of ['staticnodeV2', 'extMultiaddr'] as const) {
    for (const address of settings[key])
      mistakes.note(() =>
        at(places.get(key) ?? '', () => parseMultiaddrs(address, { needsId: key === 'staticnodeV2' })),
      )
  }
  // An earlier release took any text here, and its command lines must still start.
  settings.storenode = storenode.filter((address) => {
    try {
      return parseMultiaddrs(address)
    } catch (error) {
      warnings.push({
        problem: 'a store node is left out',
        setting: places.get('storenode') ?? '',
        advice: messageOf(error),
      })
      return false
    }
  })
}

/** The secret itself wins over its file. */
function readSecretFiles({ settings, places, warnings }: Resolved, mistakes: Mistakes): void {
  const values: Record<string, unknown> = settings
  for (const [key, { kind, secret }] of Object.entries(SETTINGS)) {
    const [path, place] = [values[`${key}File`], places.get(`${key}File`)]
    if (!secret || typeof path !== 'string' || place === undefined) continue
    if (places.has(key))
      warnings.push({
        problem: 'a file is not read',
        setting: place,
        advice: `${places.get(key)} is set too, and wins`,
      })
    // Without the API, its files need not be there.
    else if (settings.rpc || !(key in SETTING_GROUPS['JSON-RPC']))
      values[key] = mistakes.note(() => at(place, () => kind.parse([readSecret(path)])))
  }
}

function retiredWarnings(find: (key: string) => Given | undefined, { settings, places }: Resolved): Warning[] {
  const problem = 'a wakubridge setting has no effect here'
  const warnings = Object.entries(RETIRED).flatMap(([key, { advice }]) => {
    const given = find(key)
    return given === undefined || given.texts.every(isOff) ? [] : [{ problem, setting: given.place, advice }]
  })
  if (/^(none|extip:)/.test(settings.nat)) return warnings
  return [...warnings, { problem, setting: `${places.get('nat')} ${settings.nat}`, advice: NAT_ADVICE }]
}

function idleWarnings({ settings, places }: Resolved): Warning[] {
  const values: Record<string, unknown> = settings
  return Object.entries(NEEDS).flatMap(([key, needed]) => {
    const setting = places.get(key)
    if (setting === undefined || settings[needed] || isOff(String(values[key]))) return []
    return [{ problem: 'a setting has no effect', setting, advice: `it needs --${flagName(needed)}` }]
  })
}

/** The first source that has a setting decides it. Throws all mistakes at once, with those found before. */
export async function resolveSettings(
  sources: readonly Source[],
  mistakes: Mistakes,
  warnings: Warning[] = [],
): Promise<Resolved> {
  const find = (key: string): Given | undefined => sources.find((source) => source.has(key))?.get(key)
  const places = new Map<string, string>()
  const settings: Record<string, unknown> = {}
  for (const [key, { kind, fallback }] of Object.entries(SETTINGS)) {
    const given = find(key)
    const value = given && mistakes.note(() => parse(kind, given))
    settings[key] = value ?? fallback
    if (given !== undefined && value !== undefined) places.set(key, given.place)
  }
  if (!isComplete(settings)) throw new Error('a setting has no value')
  const doubted = new Set<DeletingKey>()
  for (const key of DELETING_KEYS) {
    const given = find(key)
    const advice = given && doubtAbout(key, given)
    if (given === undefined || advice === undefined) continue
    doubted.add(key)
    const problem = 'a unit may have slipped, so this setting deletes nothing from before this start'
    warnings.push({ problem, setting: given.place, advice })
  }
  if (settings.websocketSupport || settings.websocketSecureSupport) settings.websocketPort ??= NWAKU_WEBSOCKET_PORT
  if (settings.numShardsInNetwork !== undefined && !places.has('shard') && !places.has('bridgePubsubTopic'))
    settings.shard = [...Array(settings.numShardsInNetwork).keys()]
  const resolved = { settings, places, warnings, doubted }
  warnings.push(...retiredWarnings(find, resolved), ...idleWarnings(resolved))
  readSecretFiles(resolved, mistakes)
  checkTogether(resolved, mistakes)
  await checkMultiaddrs(resolved, mistakes)
  mistakes.throwAny()
  return resolved
}

/** Flags, then variables, then the file that either of them names. */
export function loadSettings(args: readonly string[], environment: NodeJS.ProcessEnv): Promise<Resolved> {
  const mistakes = new Mistakes()
  const warnings: Warning[] = []
  const sources = [fromFlags(args, mistakes), fromEnvironment(environment, mistakes, warnings)]
  const file = sources[0].get('config') ?? sources[1].get('config')
  const saved = file && mistakes.note(() => fromFile(parse(PATH, file), mistakes))
  return resolveSettings(saved === undefined ? sources : [...sources, saved], mistakes, warnings)
}
