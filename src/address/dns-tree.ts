// EIP-1459. Every entry is checked against the hash or signature above it, so a name server cannot add nodes.
import { base32nopad } from '@scure/base'
import { causeOf, MalformedError, UserError } from '../base/errors.js'
import { normalizePublicKey, verify } from '../crypto/secp256k1.js'
import { keccak256 } from '../keccak/index.js'
import { type NodeRecord, parseNodeRecord } from './record.js'

export interface TreeUrl {
  publicKey: Buffer
  domain: string
}

export interface TxtResolver {
  resolveTxt(name: string): Promise<string[][]>
}

const MAX_LOOKUPS = 2000
const MAX_PROBLEMS = 20

export function parseTreeUrl(text: string): TreeUrl {
  const parts = /^enrtree:\/\/([a-z2-7]{53})@([\w.-]+)$/i.exec(text.trim())
  try {
    if (parts !== null)
      return { publicKey: normalizePublicKey(base32nopad.decode(parts[1].toUpperCase())), domain: parts[2] }
  } catch {}
  throw new MalformedError('expected a DNS tree as enrtree://<public key in 53 base32 characters>@<domain>')
}

function readRoot(records: string[], tree: TreeUrl): string[] {
  const root = records.map((text) => /^(enrtree-root:v1 e=(\w+) l=(\w+) seq=\d+) sig=(\S+)$/.exec(text)).find(Boolean)
  if (!root) throw new UserError('it has no enrtree-root record')
  if (!verify(keccak256(Buffer.from(root[1])), Buffer.from(root[4], 'base64url'), tree.publicKey)) {
    throw new UserError("its root is not signed by the URL's key")
  }
  return [root[2], root[3]]
}

function hashesTo(text: string, label: string): boolean {
  // The label is a shortened hash, whose last character may hold padding bits.
  return (
    label.length >= 20 && base32nopad.encode(keccak256(Buffer.from(text))).startsWith(label.toUpperCase().slice(0, -1))
  )
}

/** The nodes of a tree and of the trees that it links to. A bad entry is reported, and costs only its branch. */
export async function* walkTree(
  url: TreeUrl,
  resolver: TxtResolver,
  onProblem: (problem: string) => void,
): AsyncGenerator<NodeRecord> {
  const pending: { tree: TreeUrl; label?: string }[] = [{ tree: url }]
  const visited = new Set<string>()
  for (let problems = 0; pending.length > 0 && visited.size < MAX_LOOKUPS && problems < MAX_PROBLEMS; ) {
    // A random order spreads clients over a tree that is larger than they need.
    const [{ tree, label }] = pending.splice(Math.floor(Math.random() * pending.length), 1)
    const name = label === undefined ? tree.domain : `${label}.${tree.domain}`
    if (visited.has(name)) continue
    visited.add(name)
    const descend = (labels: string[]): void => {
      for (const child of labels) if (child !== '' && pending.length < MAX_LOOKUPS) pending.push({ tree, label: child })
    }
    try {
      const records = (await resolver.resolveTxt(name)).map((pieces) => pieces.join(''))
      const entry = label === undefined ? undefined : records.find((text) => hashesTo(text, label))
      if (label === undefined) descend(readRoot(records, tree))
      else if (entry === undefined) throw new UserError('its record does not match its hash')
      else if (entry.startsWith('enrtree-branch:')) descend(entry.slice('enrtree-branch:'.length).split(','))
      else if (entry.startsWith('enrtree://')) pending.push({ tree: parseTreeUrl(entry) })
      else yield parseNodeRecord(entry)
    } catch (error) {
      problems++
      onProblem(`${name}: ${causeOf(error)}`)
    }
  }
}
