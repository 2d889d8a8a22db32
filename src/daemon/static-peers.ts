import { formatEnode } from '../address/enode.js'
import { parseEnode } from '../address/parse.js'
import type { Parts } from './parts.js'
import type { Settings } from './settings/definition.js'

export type StaticPeers = Pick<Settings, 'staticnodeV1' | 'staticnodeV2'>

export const NO_PEERS: StaticPeers = { staticnodeV1: [], staticnodeV2: [] }

/** With the history servers, which stay as they were at the start. */
export function withServers(peers: StaticPeers, { relay, storenode, storenodeV1 }: Settings): StaticPeers {
  if (!relay) return peers
  return {
    staticnodeV1: [...storenodeV1, ...peers.staticnodeV1],
    staticnodeV2: [...new Set([...peers.staticnodeV2, ...storenode])],
  }
}

/** A peer that is in both lists keeps its connection, and so do those that were added by other means. */
export function changeStaticPeers(
  { legacy, v2 }: Pick<Parts, 'legacy' | 'v2'>,
  before: StaticPeers,
  after: StaticPeers,
): void {
  const [had, wanted] = [before, after].map(({ staticnodeV1 }) => staticnodeV1.map(parseEnode))
  // Adding comes first, so that no moment is left in which no relay is awaited.
  for (const enode of wanted)
    if (legacy.server.staticPeers.get(enode.id)?.address !== formatEnode(enode)) legacy.server.addStatic(enode)
  for (const { id } of had) if (!wanted.some((enode) => enode.id === id)) legacy.server.removeStatic(id)
  v2?.changeStatic(before.staticnodeV2, after.staticnodeV2)
}
