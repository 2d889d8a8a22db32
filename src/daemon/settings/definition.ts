// Every setting, once. Flags, variables, the settings file, the library's options, --help and docs/settings.md follow.

import { isIP } from 'node:net'
import { homedir } from 'node:os'
import { join } from 'node:path'
import { parseTreeUrl } from '../../address/dns-tree.js'
import { parseEnode, parseNodeId } from '../../address/parse.js'
import { splitAddresses } from '../../address/spellings.js'
import { hex } from '../../base/bytes.js'
import { UserError } from '../../base/errors.js'
import { DEFAULT_BRIDGE_TTL, DEFAULT_SEAL_POW } from '../../bridge/mapping.js'
import { parsePrivateKey } from '../../crypto/secp256k1.js'
import { formatTopic, parseTopic } from '../../envelope/topic.js'
import { DEFAULT_MAILSERVER_PASSWORD } from '../../mail/client.js'
import { DEFAULT_POW, DEFAULT_LEGACY_LIMITS as LIMITS } from '../../waku0/limits.js'
import { DEFAULT_MAX_MESSAGE_SIZE } from '../../waku2/message.js'
import { DEFAULT_RESTART_WAIT } from '../../waku2/relay/protocol.js'
import {
  checked,
  choice,
  DECIMAL,
  DOMAIN,
  duration,
  IP,
  integer,
  type Kind,
  listOf,
  NAME_SERVER,
  NAT,
  ORIGIN,
  PATH,
  PORT,
  SHARDS,
  SWITCH,
  size,
  TEXT,
} from './kinds.js'
import { PROTECTED_SHARD, ROUTE, SHARD_KEY_FILE } from './routing.js'
import { isOff } from './wakubridge.js'

export interface Setting<T> {
  kind: Kind<T>
  fallback: T
  help: string
  /** The default in words, where it is not a plain value. */
  shown?: string
  /** It has a twin, with File after its key, that reads it from a file. */
  secret?: true
}

function setting<T>(kind: Kind<T>, fallback: NoInfer<T>, help: string, shown?: string): Setting<T> {
  return { kind, fallback, help, shown }
}

function optional<T>(kind: Kind<T>, help: string, shown?: string): Setting<T | undefined> {
  return { kind, fallback: undefined, help, shown }
}

function list<T>(kind: Kind<T>, help: string, shown?: string): Setting<readonly T[]> {
  return { kind: listOf(kind), fallback: [], help, shown }
}

function secret<T>(plain: Setting<T>): Setting<T> {
  return { ...plain, secret: true }
}

function platformDataDir(): string {
  const { XDG_DATA_HOME, LOCALAPPDATA } = process.env
  if (process.platform === 'win32') return join(LOCALAPPDATA || join(homedir(), 'AppData', 'Local'), 'waku-bridge')
  if (process.platform === 'darwin') return join(homedir(), 'Library', 'Application Support', 'waku-bridge')
  return join(XDG_DATA_HOME || join(homedir(), '.local', 'share'), 'waku-bridge')
}

const MiB = 2 ** 20
const ENODE = { ...checked('ENODE', parseEnode), split: splitAddresses }
// These are checked apart, since that loads libp2p.
const MULTIADDR = { ...TEXT, hint: 'MULTIADDR', split: splitAddresses }
const KEY: Kind<string> = {
  ...checked('HEX', (text) => parsePrivateKey(text, 'a node key')),
  spell: (value) => (value instanceof Uint8Array ? hex(value) : undefined),
}
const TOPIC: Kind<string> = {
  ...checked('TOPIC', parseTopic),
  spell: (value) => (typeof value === 'number' ? formatTopic(value) : undefined),
}
const FROM_FILE = optional(PATH, 'The same, read from a file')
const TREE = checked('URL', parseTreeUrl)
const PEER = checked('IP|ID', (text) => isIP(text) !== 0 || parseNodeId(text))
const POSTGRES = checked('URL', (text) => {
  if (!/^postgres(ql)?:\/\//i.test(text)) throw new UserError('expected postgres://user:password@host/database')
})
const MADE_ONCE = 'made once, and kept in the data folder'

const general = {
  dataDir: setting(
    PATH,
    platformDataDir(),
    'Holds the node keys, the journal and the archive',
    "the platform's data folder",
  ),
  listenAddress: setting(IP, '0.0.0.0', 'Address for peers of both networks'),
  portsShift: setting(integer(0, 65535), 0, 'Added to every port but 0, which means any free port'),
  nat: setting(NAT, 'none', 'With extip:IP, the address that peers are told'),
  logLevel: setting(
    choice('trace', 'debug', 'info', 'notice', 'warn', 'error', 'fatal'),
    'info',
    'The least level that is logged',
  ),
  logFormat: setting(choice('text', 'json'), 'text', 'The form of the log, on standard output'),
}

const legacy = {
  devp2pTcpPort: setting(PORT, 30303, 'Port for legacy peers'),
  staticnodeV1: list(ENODE, 'A legacy peer to stay connected to'),
  nodekeyV1: secret(optional(KEY, 'The legacy node key', MADE_ONCE)),
  nodekeyV1File: FROM_FILE,
  wakuV1Pow: setting(DECIMAL, DEFAULT_POW, 'The least PoW that is accepted'),
  wakuV1TopicInterest: setting(
    SWITCH,
    false,
    'Ask peers only for the topics that the bridge, the archive or a filter needs',
  ),
  light: setting(SWITCH, false, "Forward nothing, and ask only for the filters' topics and --bridge-topic"),
  confirmations: setting(SWITCH, true, 'Confirm envelopes to peers that ask, and ask peers to confirm'),
  trustedPeer: list(
    { ...checked('ENODE|ID', parseNodeId), split: splitAddresses },
    'A peer whose P2P Messages are accepted',
  ),
  accountingEpoch: setting(duration(1), 60, 'The period over which envelopes are counted for each peer'),
}

const v2 = {
  relay: setting(SWITCH, true, 'Run the v2 side; without it, this is a legacy node alone'),
  libp2pTcpPort: setting(PORT, 9000, 'Port for v2 peers'),
  websocketPort: optional(PORT, 'WebSocket port for v2 peers', 'off'),
  staticnodeV2: list(MULTIADDR, 'A v2 peer to stay connected to'),
  nodekeyV2: secret(optional(KEY, 'The v2 node key', MADE_ONCE)),
  nodekeyV2File: FROM_FILE,
  clusterId: setting(integer(0, 65535), 0, 'The v2 cluster; not 1, which demands RLN proofs'),
  shard: setting(SHARDS, 0, 'A shard to relay; envelopes without a route cross to the first'),
  numShardsInNetwork: optional(
    integer(1, 1024),
    'A content topic picks one of this many shards, and without --shard all are relayed',
    'off',
  ),
  protectedShard: list(PROTECTED_SHARD, 'A shard that relays only what this public key has signed'),
  protectedShardKeyFile: list(SHARD_KEY_FILE, "A file with such a shard's private key, to sign what crosses"),
  bridgePubsubTopic: optional({ ...TEXT, hint: 'TOPIC' }, 'The pubsub topic, in place of --cluster-id and --shard'),
}

const lightClients = {
  filter: setting(SWITCH, false, 'Push messages to light clients that subscribe'),
  lightpush: setting(SWITCH, false, 'Publish messages for light clients'),
  store: setting(
    SWITCH,
    false,
    'Archive v2 messages and envelopes, and serve both over store v3; the archive has the settings under Mailserver',
  ),
  websocketSupport: setting(SWITCH, false, 'Listen for WebSockets, on port 8000 unless --websocket-port is set'),
  websocketSecureSupport: setting(SWITCH, false, 'The same with TLS, as browsers demand'),
  websocketSecureCertPath: optional(PATH, 'The certificate, with its chain, in PEM; read again on SIGHUP'),
  websocketSecureKeyPath: optional(PATH, 'Its key, in PEM'),
  dns4DomainName: optional(DOMAIN, 'The name that v2 peers are told, in place of an address'),
  extMultiaddr: list(MULTIADDR, 'A further address that they are told, such as that of a proxy which ends TLS'),
  maxLightClients: setting(integer(1), 1000, 'Light clients at one time, beside --max-v2-peers'),
  filterMaxTopics: setting(integer(1), 1000, 'Content topics of one subscriber'),
  filterSubscriptionTimeout: setting(duration(1), 300, 'How long a subscription lasts without a request'),
  filterRateLimit: setting(
    DECIMAL,
    10,
    'Filter requests a second from each client, with ten times that at once; 0 for no limit',
  ),
  lightpushRateLimit: setting(DECIMAL, 100, 'The same for lightpush'),
  storeRateLimit: setting(DECIMAL, 20, 'The same for store'),
}

const catchingUp = {
  // wakubridge took an empty value or "none" for no store node.
  storenode: list(
    { ...MULTIADDR, split: (text) => (isOff(text) ? [] : splitAddresses(text)) },
    'A store v3 node, to stay connected to and to ask for what was missed on v2',
  ),
  storenodeV1: list(
    ENODE,
    'A mailserver, likewise for the legacy side; a password goes in as enode://ID:PASSWORD@HOST:PORT',
  ),
  maxCatchUpAge: setting(duration(1), 86_400, 'How far back catching up reaches'),
  firstCatchUp: setting(duration(), 0, 'How much of the past crosses at the first start with a server'),
}

const bridge = {
  bridgeDirection: setting(choice('both', 'v1-to-v2', 'v2-to-v1'), 'both', 'Which way messages cross'),
  bridgeTopic: list(TOPIC, 'A 4-byte topic that crosses; with any, no others do', 'all'),
  bridgeExcludeTopic: list(TOPIC, 'A 4-byte topic that does not cross'),
  bridgeRoute: list(ROUTE, 'Pairs a 4-byte topic with a content topic, both ways'),
  bridgeTtl: setting(duration(2, 86_400), DEFAULT_BRIDGE_TTL, 'The ttl of the envelopes that the bridge seals'),
  sealPow: setting(DECIMAL, DEFAULT_SEAL_POW, 'The PoW of those envelopes; a stock Go node demands 0.2'),
  sealThreads: optional(integer(1, 256), 'Threads for sealing', 'one for each core'),
  envelopeMeta: setting(
    SWITCH,
    true,
    "Put an envelope's ttl and nonce into its v2 message, so that bridges can restore it",
  ),
  publishRate: setting(
    integer(0),
    2000,
    'Messages a second published to each v2 peer, shared among the topics; 0 for no limit',
  ),
  relayRestartWait: setting(
    duration(0, 3600),
    DEFAULT_RESTART_WAIT,
    'How long bridged messages wait for an nwaku relay that has just restarted, before they go to it slowly; 0 for no wait after any restart',
  ),
}

const discovery = {
  bootnode: list(ENODE, 'A boot node for discovery v4, which then takes the UDP port of --devp2p-tcp-port'),
  dnsDiscoveryV1: list(TREE, 'An EIP-1459 tree of legacy peers: enrtree://KEY@DOMAIN'),
  dnsDiscoveryV2: list(TREE, 'An EIP-1459 tree of v2 peers'),
  peerExchange: setting(SWITCH, false, 'Hand out the records of v2 peers, and ask for more while a shard has too few'),
  targetPeers: setting(
    integer(1),
    8,
    'Discovered nodes are dialled while a side or shard has fewer peers that relay than this',
  ),
  dnsAddrs: setting(SWITCH, true, 'Resolve dns, dns4, dns6 and dnsaddr multiaddrs'),
  dnsAddrsNameServer: list(NAME_SERVER, 'A name server for multiaddrs and trees', "the system's"),
}

const rpc = {
  rpc: setting(SWITCH, false, 'Serve the shh and waku JSON-RPC APIs, over HTTP and WebSocket'),
  rpcAddress: setting(IP, '127.0.0.1', 'Its address; any but loopback needs --rpc-token'),
  rpcPort: setting(PORT, 8545, 'Its port'),
  rpcToken: secret(optional(TEXT, 'A token that every call must carry')),
  rpcTokenFile: FROM_FILE,
  rpcOrigin: list(ORIGIN, 'The origin of a web page that may call'),
  rpcHost: list({ ...TEXT, hint: 'NAME' }, 'A host name, beside localhost, by which the port may be called'),
  keyStorePassphrase: secret(
    optional(TEXT, "Keeps the API's keys in the data folder, encrypted with this", 'in memory only'),
  ),
  keyStorePassphraseFile: FROM_FILE,
}

const mail = {
  mailserver: setting(SWITCH, false, 'Archive envelopes, and answer history requests'),
  mailserverPassword: secret(
    setting(TEXT, DEFAULT_MAILSERVER_PASSWORD, 'The password that requests are encrypted with'),
  ),
  mailserverPasswordFile: FROM_FILE,
  mailserverPostgresUrl: secret(optional(POSTGRES, 'Keep the archive in PostgreSQL', 'LevelDB in the data folder')),
  mailserverPostgresUrlFile: FROM_FILE,
  mailserverRetention: setting(duration(), 30 * 86_400, 'How long envelopes and messages are kept; 0 for ever'),
  mailserverMaxSize: setting(
    size(),
    10 * 2 ** 30,
    'The most bytes of them that are kept, the oldest going first; 0 for no limit',
  ),
  mailserverRateLimit: setting(DECIMAL, 20, 'History requests served a second, for each peer; 0 for no limit'),
}

const metrics = {
  metricsServer: setting(SWITCH, false, 'Serve the status page, /metrics, /health and /ready'),
  metricsServerAddress: setting(IP, '127.0.0.1', 'Its address'),
  metricsServerPort: setting(PORT, 8008, 'Its port'),
}

const rateLimits = {
  rateLimitIp: setting(integer(0), 0, 'Packets a second from one address', 'off'),
  rateLimitPeer: setting(integer(0), 0, 'Packets a second from one legacy peer', 'off'),
  rateLimitTopic: setting(integer(0), 0, 'Packets a second from one peer on one topic', 'off'),
  rateLimitIpBytes: setting(size(), 0, 'Bytes a second from one address', 'off'),
  rateLimitPeerBytes: setting(size(), 0, 'Bytes a second from one legacy peer', 'off'),
  rateLimitTopicBytes: setting(size(), 0, 'Bytes a second from one peer on one topic', 'off'),
  rateLimitAllow: list(PEER, 'An address, node id or enode that no rate limit applies to'),
}

const limits = {
  handshakeTimeout: setting(duration(0.1), LIMITS.handshakeTimeout, 'From connecting to Status'),
  maxEarlyPacketSize: setting(size(1024), LIMITS.maxEarlyPacketSize, 'An inbound packet before Status'),
  maxHandshakes: setting(
    integer(1),
    LIMITS.maxHandshakes,
    'Inbound connections still in handshake; one address gets a quarter, except loopback',
  ),
  maxPeers: setting(integer(0), LIMITS.maxPeers, 'Legacy peers, not counting static ones'),
  maxInboundPacketSize: setting(size(1024, 16 * MiB), LIMITS.maxInboundPacketSize, 'An inbound packet, after snappy'),
  maxInboundBuffer: setting(
    size(1024),
    LIMITS.maxInboundBuffer,
    'The unfinished packets of all legacy peers; at least two whole ones',
  ),
  maxOutboundPacketSize: setting(
    size(1024, 10 * MiB),
    LIMITS.maxOutboundPacketSize,
    'An outbound packet; one that holds a single envelope may have 1 MiB in any case',
  ),
  maxEnvelopeSize: setting(size(64, 10 * MiB), LIMITS.maxEnvelopeSize, 'An envelope'),
  maxRlpDepth: setting(integer(4, 256), LIMITS.maxRlpDepth, 'Nested RLP lists in a packet'),
  maxTopicInterest: setting(integer(0, 100_000), LIMITS.maxTopicInterest, "Topics in a peer's topic interest"),
  maxPoolSize: setting(size(1024), LIMITS.maxPoolSize, 'The pool, overhead included; the lowest PoW goes first'),
  pingInterval: setting(
    duration(0.1),
    LIMITS.pingInterval,
    'Between pings on both networks; a peer that stays silent for two or three is dropped, or for up to seven if its link is busy',
  ),
  banTime: setting(duration(), LIMITS.banTime, 'How long a ban lasts, and how long offences count towards one'),
  maxV2Peers: setting(integer(0), 100, 'v2 peers, not counting static ones'),
  maxV2MessageSize: setting(
    size(1024, 2 * MiB),
    DEFAULT_MAX_MESSAGE_SIZE,
    'A v2 message, with its gossipsub frame',
    '150KiB, or 1MiB on cluster 16',
  ),
  maxOutboxSize: setting(size(1024), 256 * MiB, 'The outbox, overhead included'),
  maxOutboxAge: setting(duration(1), 3600, 'How long a message waits in the outbox'),
  maxCrossedRecords: setting(integer(1, 10_000_000), 1_000_000, 'Messages remembered as crossed; the oldest go first'),
  maxSealTries: setting(integer(1, 2 ** 28), 2 ** 26, 'Expected tries to seal one v2 message'),
  rpcMaxRequestSize: setting(size(1024), 5 * MiB, 'A JSON-RPC request'),
  rpcMaxFilters: setting(integer(1), 1000, 'Filters and subscriptions'),
  rpcMaxQueue: setting(integer(1), 10_000, 'Messages waiting in one filter; the oldest go first'),
}

const ALL = {
  ...general,
  ...legacy,
  ...v2,
  ...lightClients,
  ...bridge,
  ...catchingUp,
  ...discovery,
  ...rpc,
  ...mail,
  ...metrics,
  ...rateLimits,
  ...limits,
}

/** Times are in seconds and sizes in bytes. docs/settings.md describes each. */
export type Settings = { [Key in keyof typeof ALL]: (typeof ALL)[Key]['fallback'] }

export const SETTINGS: Record<string, Setting<unknown>> = ALL

export const SETTING_GROUPS: Record<string, Record<string, Setting<unknown>>> = {
  General: general,
  'Legacy side': legacy,
  'v2 side': v2,
  'Light clients': lightClients,
  Bridge: bridge,
  'Catching up': catchingUp,
  'Finding peers': discovery,
  'JSON-RPC': rpc,
  Mailserver: mail,
  Monitoring: metrics,
  'Rate limits': rateLimits,
  Limits: limits,
}
