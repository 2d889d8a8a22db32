import { formatEnode, type NodeId } from '../address/enode.js'
import { parseEnode, parseNodeId } from '../address/parse.js'
import { UserError } from '../base/errors.js'
import { hostAndPort } from '../base/net.js'
import { CLIENT_NAME } from '../base/version.js'
import { BLOOM_SIZE } from '../envelope/bloom.js'
import { keccak256 } from '../keccak/index.js'
import { capabilityName } from '../rlpx/p2p.js'
import { LARGEST_ENVELOPE } from '../waku0/limits.js'
import type { Namespace, RpcContext } from './context.js'
import type { Methods } from './dispatch.js'
import { requestMessages } from './history-methods.js'

/** The node's settings, trusted peers and history, under `shh_` or `waku_`. */
export function nodeMethods(context: RpcContext, namespace: Namespace): Methods {
  const { node } = context
  const { requirements, relay } = node
  const setSize: Methods[string] = ({ first }) => {
    if (first.uint32() > LARGEST_ENVELOPE)
      throw new UserError(`message size too large [${first.uint32()}>${LARGEST_ENVELOPE}]`)
    requirements.maxEnvelopeSize = first.uint32()
    return true
  }
  const setLight = (light: boolean) => (): true => {
    requirements.setLight(light)
    return true
  }
  return {
    version: () => (namespace === 'shh' ? '6.0' : '1.0'),
    info() {
      const { memory, size } = relay.pool
      const info = {
        memory,
        messages: size,
        minPow: requirements.terms.pow,
        maxMessageSize: requirements.maxEnvelopeSize,
      }
      return namespace === 'shh' ? info : { ...info, envelopes: size, maxEnvelopeSize: info.maxMessageSize }
    },
    setMaxMessageSize: setSize,
    setMaxEnvelopeSize: setSize,
    setMinPoW({ first }) {
      requirements.setPow(first.number())
      return true
    },
    setBloomFilter({ first }) {
      const bloom = first.bytes()
      if (bloom.length !== BLOOM_SIZE) throw new UserError(`invalid bloom filter size: ${bloom.length}`)
      requirements.setInterest({ bloom })
      return true
    },
    markTrustedPeer({ first }) {
      node.trust(first.parsed(parseNodeId))
      return true
    },
    makeLightClient: setLight(true),
    cancelLightClient: setLight(false),
    requestMessages: ({ first }) => requestMessages(context, first),
  }
}

/** geth's admin API names a node by the hash of its key. */
function hashedId(id: NodeId): string {
  return keccak256(Buffer.from(id, 'hex')).toString('hex')
}

/** What Whisper applications call beside `shh_`. */
export function companionMethods({ node, self }: RpcContext): Methods {
  return {
    web3_clientVersion: () => CLIENT_NAME,
    net_version: () => '1',
    net_listening: () => true,
    net_peerCount: () => `0x${node.peers.length.toString(16)}`,
    admin_nodeInfo() {
      const protocol = { maxMessageSize: node.requirements.maxEnvelopeSize, minimumPoW: node.requirements.terms.pow }
      return {
        id: hashedId(self.id),
        name: CLIENT_NAME,
        enode: formatEnode(self),
        ip: self.host,
        ports: { discovery: self.udpPort ?? 0, listener: self.port },
        listenAddr: hostAndPort(self.host, self.port),
        protocols: { shh: { version: '6.0', ...protocol }, waku: { version: '1.0', ...protocol } },
      }
    },
    admin_peers: () =>
      node.peers.map(({ id, hello, connection, sessions }) => ({
        enode: formatEnode({ id, host: connection.address, port: connection.port }),
        id: hashedId(id),
        name: hello.client,
        caps: hello.capabilities.map(capabilityName),
        network: {
          remoteAddress: hostAndPort(connection.address, connection.port),
          inbound: connection.inbound,
          trusted: node.isTrusted(id),
          static: node.server.isStatic(id),
        },
        protocols: Object.fromEntries(sessions.map(({ dialect }) => [dialect.name, { version: dialect.version }])),
      })),
    admin_addPeer({ first }) {
      node.server.addStatic(first.parsed(parseEnode))
      return true
    },
    admin_removePeer({ first }) {
      node.server.removeStatic(first.parsed(parseNodeId))
      return true
    },
  }
}
