// JSON-RPC 2.0, apart from any transport.
import { setImmediate as nextTurn } from 'node:timers/promises'
import { UserError } from '../base/errors.js'
import { isRecord } from '../base/files.js'
import type { Logger } from '../base/log.js'
import { beginTurn } from '../base/turn.js'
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

const MAX_BATCH = 1000
const MAX_CALLS_UNDER_WAY = 1024

const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g

/** `id` is JSON already. */
function response(id: string | null, outcome: { result: unknown } | { error: unknown }): string {
  return `{"jsonrpc":"2.0","id":${id},${JSON.stringify(outcome).slice(1)}`
}

export function failure(id: string | null, code: number, message: string): string {
  return response(id, { error: { code, message } })
}

/** The id of each call as JSON. A number that a double cannot hold is taken from the text. */
function idsOf(calls: unknown[], text: string): (string | null)[] {
  const idIn = (call: unknown): unknown => (isRecord(call) ? call.id : undefined)
  const isRounded = (id: unknown): boolean => typeof id === 'number' && !Number.isSafeInteger(id)
  const quoteNumbers = (): string =>
    text.replace(STRING_OR_NUMBER, (token) => (token[0] === '"' ? token : `"${token}"`))
  const asTyped: unknown[] = calls.map(idIn).some(isRounded) ? [JSON.parse(quoteNumbers())].flat() : []
  return calls.map(idIn).map((id, index) => {
    if (isRounded(id)) return String(idIn(asTyped[index]))
    return typeof id === 'string' || typeof id === 'number' ? JSON.stringify(id) : null
  })
}

export class Dispatcher {
  #underWay = 0

  constructor(
    private readonly methods: Methods,
    private readonly log: Logger,
  ) {}

  /** Undefined if the text held only notifications. */
  async answer(text: string, channel?: Channel): Promise<string | undefined> {
    const json = text.replace(/^\ufeff/, '')
    let request: unknown
    try {
      request = JSON.parse(json)
    } catch {
      return failure(null, RpcCode.parse, 'parse error: the request is not JSON')
    }
    if (!Array.isArray(request)) return this.#answerOne(request, idsOf([request], json)[0], channel)
    if (request.length === 0 || request.length > MAX_BATCH)
      return failure(null, RpcCode.invalidRequest, `a batch holds 1 to ${MAX_BATCH} calls`)
    const answers: string[] = []
    let isTurnOver = beginTurn()
    // In order, since a call may depend on what an earlier one did.
    for (const [index, id] of idsOf(request, json).entries()) {
      if (isTurnOver()) {
        await nextTurn()
        isTurnOver = beginTurn()
      }
      const answer = await this.#answerOne(request[index], id, channel)
      if (answer !== undefined) answers.push(answer)
    }
    return answers.length === 0 ? undefined : `[${answers.join(',')}]`
  }

  async #answerOne(request: unknown, id: string | null, channel: Channel | undefined): Promise<string | undefined> {
    if (!isRecord(request) || typeof request.method !== 'string')
      return failure(id, RpcCode.invalidRequest, 'invalid request')
    const answer = await this.#call(request.method, request.params ?? [], channel).then(
      (result = null) => response(id, { result }),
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
