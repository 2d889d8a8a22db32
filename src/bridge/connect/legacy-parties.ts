import { isOnlooker } from '../../base/version.js'
import { bloomOf, bloomUnion } from '../../envelope/bloom.js'
import type { Reader } from '../../waku0/local.js'
import type { LegacyNode } from '../../waku0/node.js'
import { asBloom, EVERYTHING, isInterested, type Terms } from '../../waku0/options.js'
import type { Peer } from '../../waku0/peer.js'
import type { Party } from '../sides.js'

export interface LegacyPeerFacts {
  client: string
  takesNotes: boolean
  /** Whether we dialled it, or the operator has named it. */
  isChosen: boolean
  light: boolean
  wantsEverything: boolean
}

export function legacyRole({ client, takesNotes, isChosen, light, wantsEverything }: LegacyPeerFacts): Party['role'] {
  if (isOnlooker(client)) return 'onlooker'
  if (takesNotes) return 'bridge'
  // An application's node names its topics, and often does not call itself light.
  return !light && (isChosen || wantsEverything) ? 'relay' : 'end-point'
}

export function roleOf({ id, hello, takesNotes, connection, sessions }: Peer, { server }: LegacyNode): Party['role'] {
  return legacyRole({
    client: hello.client,
    takesNotes: takesNotes === true,
    isChosen: server.isStatic(id) || !connection.inbound,
    light: sessions.some(({ terms }) => terms?.light),
    wantsEverything: sessions.some(({ terms }) => terms?.interest === EVERYTHING),
  })
}

/** A legacy node's peers and readers, as the bridge sees them. */
export class LegacyParties {
  readonly peers = new Map<string, Peer>()
  readonly readers = new Map<string, Reader>()
  /** The peers that demand more PoW than we seal with. They get what they accept, and nothing waits for them. */
  readonly demanding = new Set<string>()
  readonly #ofPeers = new WeakMap<Peer, { party: Party; changes: number }>()
  readonly #ofReaders = new WeakMap<Reader, Party>()

  constructor(
    private readonly node: LegacyNode,
    private readonly sealPow: number,
  ) {}

  list(): Party[] {
    for (const known of [this.peers, this.readers, this.demanding]) known.clear()
    for (const peer of this.node.peers) {
      if (!peer.takesNotes && this.#termsOf(peer).length === 0) this.demanding.add(peer.id)
      else if (peer.takesNotes !== undefined) this.peers.set(peer.id, peer)
    }
    for (const reader of this.node.relay.readers) this.readers.set(reader.name, reader)
    return [
      ...[...this.peers.values()].map((peer) => this.of(peer)),
      ...[...this.readers.values()].map((reader) => this.#ofReader(reader)),
    ]
  }

  of(peer: Peer): Party {
    const isStatic = this.node.server.isStatic(peer.id)
    const known = this.#ofPeers.get(peer)
    if (known?.party.isStatic === isStatic && known.changes === peer.changes) return known.party
    const terms = this.#termsOf(peer)
    const party: Party = {
      name: peer.id,
      isStatic,
      role: roleOf(peer, this.node),
      bloom: bloomUnion(terms.map(({ interest }) => asBloom(interest))),
      wants: (topic) => terms.some(({ interest }) => isInterested(interest, topic)),
    }
    this.#ofPeers.set(peer, { party, changes: peer.changes })
    return party
  }

  /** Of the sessions that would take what we seal. */
  #termsOf({ sessions }: Peer): Terms[] {
    return sessions.flatMap(({ terms }) => (terms !== undefined && terms.pow <= this.sealPow ? [terms] : []))
  }

  #ofReader(reader: Reader): Party {
    const party: Party = this.#ofReaders.get(reader) ?? {
      name: reader.name,
      role: 'end-point',
      isStatic: false,
      bloom: reader.topics === undefined ? asBloom(EVERYTHING) : bloomOf(reader.topics),
      wants: (topic) => reader.wants(topic),
    }
    this.#ofReaders.set(reader, party)
    return party
  }
}
