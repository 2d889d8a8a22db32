import { fieldOf } from '../../base/files.js'
import { parseValues } from '../settings/secrets.js'

export const FOREIGN_FILES = {
  nodekey: 'a node key',
  peers: 'a list of peers',
  geth: "geth's settings",
  'status-go': "status-go's settings",
  fleets: "Status's list of fleets",
  nwaku: "nwaku's settings",
  wakubridge: "wakubridge's settings",
}

export type ForeignFile = keyof typeof FOREIGN_FILES

const NWAKU_ONLY = /^(nodekey|tcp-port|staticnode|(pubsub-)?topics?|preset|max-msg-size|(rest|rln|discv5)(-.*)?)$/i
const WAKUBRIDGE_ONLY = /-v[12]\b|p2p-tcp-port$|^bridge-/i

/** Whose file this is. Ours reads as wakubridge's, whose names it has kept. Undefined if it is none of them. */
export function recogniseFile(text: string): ForeignFile | undefined {
  const content = text.replace(/^\s*(#|\/\/).*$/gm, '').trim()
  if (/^["']?(0x)?[\da-f]{64}["']?$/i.test(content)) return 'nodekey'
  if (/^(\[\s*\]$|\[?\s*["'“]?(enode:|enr:|\/(ip[46]|dns)))/i.test(content)) return 'peers'
  const values = parseValues(text)
  if (content.startsWith('{')) return fieldOf(values, 'fleets') === undefined ? 'status-go' : 'fleets'
  if (values === undefined) return undefined
  if (['Node', 'Shh', 'Eth'].some((table) => fieldOf(values, table) !== undefined)) return 'geth'
  const names = Object.keys(values).map((name) => name.replaceAll('_', '-'))
  const isNwaku = names.some((name) => NWAKU_ONLY.test(name)) && !names.some((name) => WAKUBRIDGE_ONLY.test(name))
  return isNwaku ? 'nwaku' : 'wakubridge'
}
