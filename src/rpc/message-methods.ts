// Filters, subscriptions and posts. The error texts are geth's.
import { parseNodeId } from '../address/parse.js'
import { EMPTY, hex0x } from '../base/bytes.js'
import { unixSeconds } from '../base/clock.js'
import { attempt, MalformedError, UserError } from '../base/errors.js'
import { normalizePublicKey } from '../crypto/secp256k1.js'
import type { Envelope } from '../envelope/envelope.js'
import type { EnvelopeFields } from '../envelope/fields.js'
import { encryptPayload } from '../envelope/payload.js'
import { explainRefusal } from '../waku0/admission.js'
import { MAX_TOPIC_INTEREST } from '../waku0/options.js'
import type { Namespace, RpcContext } from './context.js'
import type { Call, Methods } from './dispatch.js'
import { ENCODINGS, type Encoding } from './filter-message.js'
import type { Criteria } from './filters.js'
import { type Param, RpcCode, RpcError } from './params.js'

const ONE_KEY = 'specify either a symmetric or an asymmetric key'
const GO_CRITERIA = ['symKeyID', 'privateKeyID', 'minPow', 'topics', 'allowP2P']
const DEFAULT_TTL = 50
const MAX_POW_TIME = 600

function readBytes(param: Param, namespace: Namespace): Buffer {
  return namespace === 'waku' ? param.hexOrBase64() : param.bytes()
}

/**
 * status-go's `waku` API has base64 where all others have hex. Its clients are known by their criteria, in which Go
 * writes every field, and `sig` as null or base64.
 */
function readEncoding(request: Param, namespace: Namespace): Encoding {
  const encoding = request.field('encoding').given?.oneOf(ENCODINGS)
  if (encoding !== undefined || namespace === 'shh') return encoding ?? 'hex'
  const sig = request.field('sig')
  if (sig.given !== undefined) return sig.string().startsWith('0x') ? 'hex' : 'base64'
  return sig.isNull && GO_CRITERIA.every((name) => !request.field(name).isMissing) ? 'base64' : 'hex'
}

function readPublicKey(bytes: Buffer, error: string): Buffer {
  const key = attempt(() => normalizePublicKey(bytes))
  if (key instanceof MalformedError) throw new UserError(error)
  return key
}

function readCriteria({ keys }: RpcContext, request: Param, namespace: Namespace): Criteria {
  const symKeyId = request.field('symKeyID').given?.string()
  const privateKeyId = request.field('privateKeyID').given?.string()
  if ((symKeyId === undefined) === (privateKeyId === undefined)) throw new UserError(ONE_KEY)
  const topics =
    request
      .field('topics')
      .given?.list()
      .map((topic) => topic.bytes()) ?? []
  if (topics.length > MAX_TOPIC_INTEREST || topics.some((topic) => topic.length > 4)) {
    throw request.field('topics').invalid(`at most ${MAX_TOPIC_INTEREST} topics of up to 4 bytes`)
  }
  const sig = request.field('sig').given
  return {
    key:
      symKeyId === undefined
        ? { privateKey: keys.get('private', privateKeyId ?? '') }
        : { symKey: keys.get('symmetric', symKeyId) },
    topics,
    signer: sig && readPublicKey(readBytes(sig, namespace), 'invalid signing public key'),
    minPow: request.field('minPow').given?.number() ?? 0,
    allowP2p: request.field('allowP2P').given?.boolean() ?? false,
    includePool: request.field('includePool').given?.boolean() ?? false,
    encoding: readEncoding(request, namespace),
  }
}

function readMessage({ keys, clock }: RpcContext, request: Param, namespace: Namespace): EnvelopeFields {
  const bytes = (name: string): Buffer | undefined => {
    const param = request.field(name).given
    return param && readBytes(param, namespace)
  }
  const symKeyId = request.field('symKeyID').given?.string()
  const pubKey = request.field('pubKey').given
  if ((symKeyId === undefined) === (pubKey === undefined)) throw new UserError(ONE_KEY)
  const sig = request.field('sig').given?.string()
  const signWith = sig === undefined ? undefined : keys.get('private', sig)
  const topic = request.field('topic').given?.bytes(4).readUInt32BE() ?? 0
  if (pubKey === undefined && topic === 0) throw new UserError('missing topic(s)')
  const key = pubKey
    ? { publicKey: readPublicKey(readBytes(pubKey, namespace), 'invalid public key') }
    : { symKey: keys.get('symmetric', symKeyId ?? '') }
  const padding = bytes('padding')
  const ttl = request.field('ttl').given?.uint32() || DEFAULT_TTL
  const data = encryptPayload(bytes('payload') ?? EMPTY, key, {
    signWith,
    padding: padding?.length ? padding : undefined,
  })
  return { expiry: unixSeconds(clock) + ttl, ttl, topic, data }
}

async function sealInTime(
  { sealer, clock }: RpcContext,
  fields: EnvelopeFields,
  pow: number,
  seconds: number,
): Promise<Envelope> {
  const deadline = new AbortController()
  const cancel = clock.after(Math.min(Math.max(seconds, 1), MAX_POW_TIME) * 1000, () => {
    deadline.abort(
      new UserError(`failed to reach the PoW target, specified pow time (${seconds} seconds) was insufficient`),
    )
  })
  return sealer.seal(fields, { pow, signal: deadline.signal }).finally(cancel)
}

async function post(context: RpcContext, request: Param, namespace: Namespace): Promise<string> {
  const { node, posts, clock } = context
  const fields = readMessage(context, request, namespace)
  const pow = request.field('powTarget').given?.number() ?? 0
  const target = request.field('targetPeer').given?.parsed(parseNodeId)
  const { minPow, maxSize } = node.postingRules
  if (target === undefined && pow < minPow) throw new UserError('message rejected, PoW too low')
  if (fields.data.length > maxSize)
    throw new UserError(`huge messages are not allowed: ${fields.data.length} bytes, and the limit is ${maxSize}`)
  const envelope = await sealInTime(context, fields, pow, request.field('powTime').given?.number() ?? 0)
  if (target !== undefined) {
    await node.peer(target).sendDirect([envelope.rlp])
    posts.follow(envelope, true)
    return hex0x(envelope.hash)
  }
  const admission = node.post(envelope)
  if (!admission.accepted)
    throw new UserError(
      `message rejected: ${explainRefusal(admission.reason, envelope, unixSeconds(clock), node.postingRules)}`,
    )
  posts.follow(envelope, false)
  await node.kept(envelope)
  return hex0x(envelope.hash)
}

function subscribe(context: RpcContext, { first, second, channel }: Call, namespace: Namespace): string {
  if (channel === undefined)
    throw new RpcError(RpcCode.failed, 'notifications not supported; subscribe over a WebSocket, or poll a filter')
  if (first.string() !== 'messages')
    throw new RpcError(RpcCode.noMethod, `no such subscription in the ${namespace} namespace; there is "messages"`)
  const id = context.filters.add(readCriteria(context, second, namespace), (result) => {
    channel.notify(`${namespace}_subscription`, { subscription: `0x${id}`, result })
  })
  channel.subscriptions.set(`0x${id}`, () => context.filters.remove(id))
  return `0x${id}`
}

export function messageMethods(context: RpcContext, namespace: Namespace): Methods {
  const { filters, posts } = context
  const deleteFilter = ({ first }: Call): true => {
    filters.delete(first.string())
    return true
  }
  return {
    newMessageFilter: ({ first }) => filters.add(readCriteria(context, first, namespace)),
    getFilterMessages: ({ first }) => filters.poll(first.string()),
    deleteMessageFilter: deleteFilter,
    uninstallFilter: deleteFilter,
    subscribe: (call) => subscribe(context, call, namespace),
    unsubscribe({ first, channel }) {
      const end = channel?.subscriptions.get(first.string())
      if (end === undefined) throw new UserError('subscription not found')
      end()
      return channel?.subscriptions.delete(first.string())
    },
    post: ({ first }) => post(context, first, namespace),
    getEnvelopeStatus: ({ first }) => posts.status(first.bytes(32)),
  }
}
