// The names that other programs have for our settings, so that an error can give ours.
import { squash } from './names.js'

const OURS: Record<string, string> = {
  // geth
  port: 'devp2pTcpPort',
  bootnodes: 'bootnode',
  bootnodesv4: 'bootnode',
  nodekey: 'nodekeyV1File',
  nodekeyhex: 'nodekeyV1',
  'shh.pow': 'wakuV1Pow',
  'shh.maxmessagesize': 'maxEnvelopeSize',
  rpcaddr: 'rpcAddress',
  rpccorsdomain: 'rpcOrigin',
  rpcvhosts: 'rpcHost',
  ws: 'rpc',
  wsaddr: 'rpcAddress',
  wsport: 'rpcPort',
  wsorigins: 'rpcOrigin',
  http: 'rpc',
  'http.addr': 'rpcAddress',
  'http.port': 'rpcPort',
  'http.corsdomain': 'rpcOrigin',
  'http.vhosts': 'rpcHost',
  'ws.addr': 'rpcAddress',
  'ws.port': 'rpcPort',
  'ws.origins': 'rpcOrigin',
  verbosity: 'logLevel',
  // status-go
  dir: 'dataDir',
  addr: 'listenAddress',
  log: 'logLevel',
  metrics: 'metricsServer',
  metricsport: 'metricsServerPort',
  // nwaku
  tcpport: 'libp2pTcpPort',
  staticnode: 'staticnodeV2',
  pubsubtopic: 'bridgePubsubTopic',
  dnsdiscoveryurl: 'dnsDiscoveryV2',
  maxmsgsize: 'maxV2MessageSize',
  maxconnections: 'maxV2Peers',
  configfile: 'config',
}

/** What to say of those that have no counterpart. */
const NOT_NEEDED: Record<string, string> = {
  shh: 'Whisper is always on, so leave it out',
  nodiscover: 'discovery is off unless --bootnode is set, so leave it out',
  rpcapi: 'every method is served, so leave it out',
  wsapi: 'every method is served, so leave it out',
}

export function foreignName(name: string): { key: string } | { advice: string } | undefined {
  const word = squash(name)
  if (Object.hasOwn(OURS, word)) return { key: OURS[word] }
  return Object.hasOwn(NOT_NEEDED, word) ? { advice: NOT_NEEDED[word] } : undefined
}
