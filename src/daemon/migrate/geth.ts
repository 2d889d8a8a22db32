import type { Fields } from './fields.js'
import type { Migration } from './migration.js'

export const GETH_POW = 0.2
export const TRUSTED_NODES = 'Trusted nodes have become static peers, which always have a place.'

/** geth's config.toml, as `geth dumpconfig` writes it. Returns its data folder. */
export function readGethConfig(fields: Fields, migration: Migration): string | undefined {
  fields.copy('Shh.MinimumAcceptedPOW', 'wakuV1Pow')
  migration.setDefault('wakuV1Pow', GETH_POW)
  fields.copy('Shh.MaxMessageSize', 'maxEnvelopeSize')
  migration.setListenAddress(fields.get('Node.P2P.ListenAddr'), 'Node.P2P.ListenAddr')
  fields.copy('Node.P2P.MaxPeers', 'maxPeers')
  fields.copyList('Node.P2P.StaticNodes', 'staticnodeV1')
  fields.copyList('Node.P2P.TrustedNodes', 'staticnodeV1')
  if (fields.has('Node.P2P.TrustedNodes')) migration.notes.add(TRUSTED_NODES)
  if (fields.has('Node.P2P.NoDiscovery')) fields.leaveOut('Node.P2P.BootstrapNodes', 'NoDiscovery is set')
  else fields.copyList('Node.P2P.BootstrapNodes', 'bootnode')
  fields.leaveOut('Node.P2P.BootstrapNodesV5', 'discovery v5 is not offered')

  const [http, ws] = [fields.has('Node.HTTPHost'), fields.has('Node.WSHost')]
  const [httpPort, wsPort] = [fields.get('Node.HTTPPort'), fields.get('Node.WSPort') ?? 8546]
  if (http || ws) {
    const host = http ? 'Node.HTTPHost' : 'Node.WSHost'
    migration.setRpc(fields.get(host), http ? httpPort : wsPort, host)
    fields.copyList('Node.HTTPCors', 'rpcOrigin')
    fields.copyList('Node.WSOrigins', 'rpcOrigin')
    fields.copyList('Node.HTTPVirtualHosts', 'rpcHost')
  }
  if (http && ws) migration.leaveOut('Node.WSPort', 'WebSocket clients use rpc-port too')
  fields.leaveOut('Node.IPCPath', 'there is no IPC; set rpc = true, and use HTTP or WebSocket')
  fields.leaveOut('Eth', 'this is no Ethereum node')
  const folder = fields.folder('Node.DataDir')
  fields.leaveOutTheRest('there is no such setting here')
  return folder
}
