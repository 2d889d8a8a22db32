// Fetching history from a mailserver: our own call, and those of status-go's `shhext` and `wakuext`.
import { parseEnode } from '../address/parse.js'
import { hex, hex0x, parseHex } from '../base/bytes.js'
import { deferred } from '../base/deferred.js'
import { causeOf, UserError } from '../base/errors.js'
import { symKeyFromPassword } from '../envelope/payload.js'
import type { Topic } from '../envelope/topic.js'
import { DEFAULT_MAILSERVER_PASSWORD, type HistoryPage, type HistoryRequest } from '../mail/client.js'
import { SEALED_FORMS } from '../mail/requests.js'
import type { RpcContext } from './context.js'
import type { Methods } from './dispatch.js'
import type { Param } from './params.js'

function readTopics(request: Param): Topic[] | undefined {
  const read = (topic: Param): Topic => topic.bytes(4).readUInt32BE()
  const [topics, topic] = [request.field('topics').given?.list().map(read), request.field('topic').given]
  // Go writes a topic that is not set as zeros.
  return topics?.length || topic === undefined || read(topic) === 0 ? topics : [read(topic)]
}

function readQuery(request: Param): HistoryRequest {
  return {
    form: request.field('form').given?.oneOf(SEALED_FORMS),
    from: request.field('from').given?.uint32(),
    to: request.field('to').given?.uint32() || undefined,
    topics: readTopics(request),
    limit: request.field('limit').given?.uint32(),
    cursor: request.field('cursor').given?.parsed((text) => parseHex(text, 'it')),
    timeout: request.field('timeout').given?.number() || undefined,
  }
}

async function fetchPage(
  { node, keys, history }: RpcContext,
  request: Param,
  query: HistoryRequest,
  defaultPassword?: string,
): Promise<HistoryPage> {
  const enode = request.field('mailServerPeer').parsed(parseEnode)
  const symKeyId = request.field('symKeyID').given?.string()
  const password = request.field('password').given?.string() ?? enode.password ?? defaultPassword
  let symKey = symKeyId === undefined ? undefined : keys.get('symmetric', symKeyId)
  if (password !== undefined) symKey ??= await symKeyFromPassword(password)
  const peer = await node.connect(enode).catch((error: unknown) => {
    throw new UserError(`cannot reach the mailserver: ${causeOf(error)}`)
  })
  return history.request(peer, { ...query, symKey })
}

export async function requestMessages(context: RpcContext, request: Param): Promise<unknown> {
  const page = await fetchPage(context, request, readQuery(request), DEFAULT_MAILSERVER_PASSWORD)
  const { requestId, envelopes, lastHash, cursor } = page
  return {
    requestId: hex0x(requestId),
    envelopes,
    lastEnvelopeHash: lastHash && hex0x(lastHash),
    cursor: cursor ? hex0x(cursor) : null,
  }
}

/** To status-go, a `from` of 0 is one that is not set. */
function readExtensionQuery(request: Param): HistoryRequest {
  const query = readQuery(request)
  return { ...query, from: query.from || undefined }
}

/** Answers with the request's id as soon as it is sent. What fails after that is logged. */
function requestInBackground(context: RpcContext, request: Param): Promise<string> {
  const id = deferred<string>()
  let isSent = false
  const onSent = (requestId: Buffer): void => {
    isSent = true
    id.resolve(hex0x(requestId))
  }
  fetchPage(context, request, { ...readExtensionQuery(request), onSent }).catch((error: unknown) => {
    if (isSent) context.log.warn('a history request has failed', { cause: causeOf(error) })
    else id.reject(error)
  })
  return id.promise
}

export function extensionMethods(context: RpcContext): Methods {
  return {
    requestMessages: ({ first }) => requestInBackground(context, first),
    // Its first argument says how to retry, which the history client decides here.
    async requestMessagesSync({ second }) {
      const { cursor } = await fetchPage(context, second, readExtensionQuery(second))
      return { cursor: cursor === undefined ? '' : hex(cursor), error: null }
    },
  }
}
