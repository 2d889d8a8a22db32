// JSON-RPC 2.0, apart from any transport.
import { UserError } from '../base/errors.js'
import { isRecord } from '../base/files.js'
import type { Logger } from '../base/log.js'
import { Param, RpcCode, RpcError } from './params.js'

/** The caller's connection, if it can take notifications. */
export interface Channel {
  notify(method: string, params: unknown): void
  /** What to undo when it closes, by subscription id. */
  readonly subscriptions: Map<string, () => void>
}

export interface Call {
  /** The first two arguments. No method takes more. */
  first: Param
  second: Param
  channel: Channel | undefined
}

export type Methods = Record<string, (call: Call) => unknown>

type Id = string | number | null

const MAX_BATCH = 1000
const MAX_CALLS_UNDER_WAY = 1024

export function failure(id: Id, code: number, message: string): string {
  return JSON.stringify({ jsonrpc: '2.0', id, error: { code, message } })
}

export class Dispatcher {
  #underWay = 0

  constructor(
    private readonly methods: Methods,
    private readonly log: Logger,
  ) {}

  /** Undefined if the text held only notifications. */
  async answer(text: string, channel?: Channel): Promise<string | undefined> {
    let request: unknown
    try {
      request = JSON.parse(text.replace(/^\ufeff/, ''))
    } catch {
      return failure(null, RpcCode.parse, 'parse error: the request is not JSON')
    }
    if (!Array.isArray(request)) return this.#answerOne(request, channel)
    if (request.length === 0 || request.length > MAX_BATCH)
      return failure(null, RpcCode.invalidRequest, `a batch holds 1 to ${MAX_BATCH} calls`)
    const answers: string[] = []
    // In order, since a call may depend on what an earlier one did.
    for (const each of request) {
      const answer = await this.#answerOne(each, channel)
      if (answer !== undefined) answers.push(answer)
    }
    return answers.length === 0 ? undefined : `[${answers.join(',')}]`
  }

  async #answerOne(request: unknown, channel: Channel | undefined): Promise<string | undefined> {
    const id =
      isRecord(request) && (typeof request.id === 'string' || typeof request.id === 'number') ? request.id : null
    if (!isRecord(request) || typeof request.method !== 'string')
      return failure(id, RpcCode.invalidRequest, 'invalid request')
    const answer = await this.#call(request.method, request.params ?? [], channel).then(
      (result = null) => JSON.stringify({ jsonrpc: '2.0', id, result }),
      (error: unknown) => {
        if (error instanceof UserError)
          return failure(id, error instanceof RpcError ? error.code : RpcCode.failed, error.message)
        this.log.error('a JSON-RPC method failed', { cause: error instanceof Error ? error.stack : String(error) })
        return failure(id, RpcCode.internal, 'internal error')
      },
    )
    return 'id' in request ? answer : undefined
  }

  async #call(method: string, params: unknown, channel: Channel | undefined): Promise<unknown> {
    if (!Object.hasOwn(this.methods, method))
      throw new RpcError(RpcCode.noMethod, `the method ${method.slice(0, 100)} does not exist/is not available`)
    if (!Array.isArray(params)) throw new RpcError(RpcCode.invalidParams, 'non-array args')
    if (this.#underWay >= MAX_CALLS_UNDER_WAY)
      throw new RpcError(RpcCode.busy, 'too many calls are under way; try again')
    this.#underWay++
    try {
      return await this.methods[method]({
        first: new Param(params[0], 'argument 0'),
        second: new Param(params[1], 'argument 1'),
        channel,
      })
    } finally {
      this.#underWay--
    }
  }
}
