import type { Enode, NodeId } from '../address/enode.js'
import { parseEnode, parseNodeId } from '../address/parse.js'
import {
  booleanArgument,
  bytesArgument,
  checkFunction,
  listArgument,
  numberArgument,
  optional,
  textArgument,
} from '../base/arguments.js'
import { asBuffer, fromKey } from '../base/bytes.js'
import { unixSeconds } from '../base/clock.js'
import { UserError } from '../base/errors.js'
import { Envelope } from '../envelope/envelope.js'
import { symKeyFromPassword } from '../envelope/payload.js'
import { topicArgument } from '../envelope/topic.js'
import { explainRefusal } from '../waku0/admission.js'
import { type Reader, readerName } from '../waku0/local.js'
import { Code } from '../waku0/packets.js'
import type { Peer } from '../waku0/peer.js'
import { encodeWakuMessage, type WakuMessage } from '../waku2/message.js'
import type { V2NodeEvents } from '../waku2/node.js'
import { reasonNotToPublish } from '../waku2/sharding.js'
import type { LegacyApi, Unsubscribe, V2Api } from './api.js'
import { addressArgument, envelopeArgument, historyArgument, interestArgument, messageArgument } from './arguments.js'
import type { Core, V2Parts } from './parts.js'

/** A listener runs outside the peer's packet handling, so that what it throws is not blamed on the peer. */
function later<Args extends unknown[]>(listener: (...args: Args) => void, ...args: Args): void {
  queueMicrotask(() => listener(...args))
}

/** The listener may keep it without keeping the whole packet. */
function copy({ rlp }: Envelope): Envelope {
  return new Envelope(Buffer.from(rlp))
}

function idOf(peer: unknown): NodeId {
  return addressArgument(peer, 'peer', parseNodeId)
}

function enodeOf(enode: unknown): Enode {
  return addressArgument(enode, 'enode', parseEnode)
}

export function legacyApi({ legacy: node, history, clock }: Core): LegacyApi {
  const peerOf = (name: string): Peer => node.peer(idOf(name))
  const onPacket =
    (event: 'p2pRequest' | 'requestComplete') =>
    (listener: (rlp: Buffer, peer: string) => void): Unsubscribe => {
      checkFunction(listener, 'listener')
      const handler = (rlp: Buffer, peer: Peer): void => later(listener, rlp, peer.id)
      node.on(event, handler)
      return () => node.off(event, handler)
    }
  return {
    async post(given) {
      const envelope = envelopeArgument(given, 'envelope')
      const admission = node.post(envelope)
      if (!admission.accepted)
        throw new UserError(
          `the envelope is refused: ${explainRefusal(admission.reason, envelope, unixSeconds(clock), node.postingRules)}`,
        )
      await node.kept(envelope)
    },
    onEnvelope(listener, given) {
      const topics = optional(given, 'topics', (list, name) => listArgument(list, name, topicArgument))
      checkFunction(listener, 'listener')
      const wanted = topics && new Set(topics)
      const reader: Reader = {
        name: readerName('listener'),
        topics,
        wants: (topic) => wanted?.has(topic) ?? true,
        take(envelope) {
          later(listener, copy(envelope))
          return true
        },
      }
      node.requirements.want(reader, topics ?? 'all')
      node.setReader(reader, true)
      return () => {
        node.requirements.want(reader, undefined)
        node.setReader(reader, false)
      }
    },
    onConfirmed(listener) {
      checkFunction(listener, 'listener')
      const handler = (key: string, progress: string): void => {
        if (progress === 'confirmed') later(listener, fromKey(key))
      }
      node.on('progress', handler)
      return () => node.off('progress', handler)
    },
    addPeer: (enode) => node.server.addStatic(enodeOf(enode)),
    removePeer: (peer) => node.server.removeStatic(idOf(peer)),
    connect: async (enode) => void (await node.connect(enodeOf(enode))),
    setPow: (pow) => node.requirements.setPow(numberArgument(pow, 'pow')),
    setInterest: (interest) => node.requirements.setInterest(optional(interest, 'interest', interestArgument)),
    setLight: (light) => node.requirements.setLight(booleanArgument(light, 'light')),
    trust: (peer) => node.trust(idOf(peer)),
    sendP2pMessage: async (peer, envelopes) =>
      peerOf(peer).sendDirect(listArgument(envelopes, 'envelopes', envelopeArgument).map(({ rlp }) => rlp)),
    onP2pMessage(listener) {
      checkFunction(listener, 'listener')
      const handler = (envelope: Envelope, peer: Peer): void => later(listener, copy(envelope), peer.id)
      node.on('p2pMessage', handler)
      return () => node.off('p2pMessage', handler)
    },
    sendP2pRequest: async (peer, rlp) => peerOf(peer).send(Code.p2pRequest, asBuffer(bytesArgument(rlp, 'rlp'))),
    onP2pRequest: onPacket('p2pRequest'),
    sendRequestComplete: async (peer, rlp) =>
      peerOf(peer).send(Code.requestComplete, asBuffer(bytesArgument(rlp, 'rlp'))),
    onRequestComplete: onPacket('requestComplete'),
    async requestHistory(enode, given = {}) {
      const request = historyArgument(given)
      const { onEnvelope } = request
      const address = enodeOf(enode)
      const symKey = request.symKey ?? (address.password ? await symKeyFromPassword(address.password) : undefined)
      return history.request(await node.connect(address), {
        ...request,
        symKey,
        onEnvelope: onEnvelope && ((found) => later(onEnvelope, copy(found))),
      })
    },
    accounting: () => node.accounting.epochs,
  }
}

export function v2Api({ node, bridge, publisher, changeStatic }: V2Parts, { clock }: Core): V2Api {
  const { pubsubTopics, keys } = node.network
  return {
    async publish(given, givenTopic) {
      const unsigned = messageArgument(given, 'message')
      const pubsubTopic =
        optional(givenTopic, 'pubsubTopic', textArgument) ?? bridge.routes.pubsubTopicFor(unsigned.contentTopic)
      if (!pubsubTopics.includes(pubsubTopic)) throw new UserError(`the pubsubTopic ${pubsubTopic} is not relayed here`)
      const message = (unsigned.meta === undefined && keys?.get(pubsubTopic)?.signed(pubsubTopic, unsigned)) || unsigned
      const data = encodeWakuMessage(message)
      const flaw = node.fits(data.length)
        ? reasonNotToPublish(node.network, { pubsubTopic, message, data }, clock.now())
        : 'it is too large'
      if (flaw !== undefined) throw new UserError(`the message is refused: ${flaw}`)
      if (!(await publisher.publish({ pubsubTopic, message, data })))
        throw new UserError('no v2 peer is known to have the message')
    },
    onMessage(listener) {
      checkFunction(listener, 'listener')
      const onHandover = (message: WakuMessage, pubsubTopic: string): void => later(listener, message, pubsubTopic)
      const onMessage = (...[message, , , pubsubTopic]: V2NodeEvents['message']): void =>
        onHandover(message, pubsubTopic)
      node.on('message', onMessage).on('handover', onHandover)
      return () => node.off('message', onMessage).off('handover', onHandover)
    },
    addPeer: (address) => addressArgument(address, 'multiaddr', (text) => changeStatic([], [text])),
  }
}
