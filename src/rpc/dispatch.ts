// JSON-RPC 2.0, apart from any transport.
import { UserError } from '../base/errors.js'
import { isRecord } from '../base/files.js'
import type { Logger } from '../base/log.js'
import { groupBySize } from '../base/rlp.js'
import { Turns } from '../base/turn.js'
import { Param, RpcCode, RpcError } from './params.js'
import { type Request, readRequest } from './request.js'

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

const COPY_SIZE = 2 ** 20
const MAX_CALLS_UNDER_WAY = 1024

/** `id` is JSON already. */
export function failure(id: string | null, code: number, message: string): string {
  return `{"jsonrpc":"2.0","id":${id},"error":${JSON.stringify({ code, message })}}`
}

const [COMMA, CLOSE] = [Buffer.from(','), Buffer.from('}')]

/** Each item is JSON already, in pieces. */
function asList(items: readonly Buffer[][]): Buffer[] {
  return [Buffer.from('['), ...items.flatMap((pieces) => [COMMA, ...pieces]).slice(1), Buffer.from(']')]
}

export class Dispatcher {
  #underWay = 0
  /** Shared by all callers. */
  readonly #turns = new Turns()

  constructor(
    private readonly methods: Methods,
    private readonly log: Logger,
  ) {}

  /** Undefined if the text held only notifications. */
  async answer(text: string, channel?: Channel): Promise<Buffer | undefined> {
    let request: Request
    try {
      request = await this.#turns.run(() => readRequest(text))
    } catch (error) {
      return Buffer.from(this.#explain(null, error))
    }
    const answers: Buffer[][] = []
    // In order, since a call may depend on what an earlier one did.
    for (const { call, id } of request.calls) {
      const answer = await this.#turns.run(() => this.#answerOne(call, id, channel))
      if (answer !== undefined) answers.push(answer)
    }
    if (answers.length === 0) return undefined
    return this.#join(request.isBatch ? asList(answers) : answers[0])
  }

  async #join(pieces: readonly Buffer[]): Promise<Buffer> {
    const whole = Buffer.allocUnsafe(pieces.reduce((sum, { length }) => sum + length, 0))
    let at = 0
    for (const group of groupBySize(pieces, ({ length }) => length, COPY_SIZE))
      await this.#turns.run(() => {
        for (const piece of group) at += piece.copy(whole, at)
      })
    return whole
  }

  async #answerOne(request: unknown, id: string | null, channel: Channel | undefined): Promise<Buffer[] | undefined> {
    if (!isRecord(request) || typeof request.method !== 'string')
      return [Buffer.from(failure(id, RpcCode.invalidRequest, 'invalid request'))]
    const answer = await this.#call(request.method, request.params ?? [], channel).then(
      (result = null) => this.#success(id, result),
      (error: unknown) => [Buffer.from(this.#explain(id, error))],
    )
    return 'id' in request ? answer : undefined
  }

  /** A list is written an item at a time, since a filter's may hold a hundred megabytes. */
  async #success(id: string | null, result: unknown): Promise<Buffer[]> {
    const write = (value: unknown): Buffer[] => [Buffer.from(JSON.stringify(value))]
    const head = Buffer.from(`{"jsonrpc":"2.0","id":${id},"result":`)
    if (!Array.isArray(result)) return [head, ...write(result), CLOSE]
    const items: Buffer[][] = []
    for (const item of result) items.push(await this.#turns.run(() => write(item)))
    return [head, ...asList(items), CLOSE]
  }

  #explain(id: string | null, error: unknown): string {
    if (error instanceof UserError)
      return failure(id, error instanceof RpcError ? error.code : RpcCode.failed, error.message)
    this.log.error('a JSON-RPC method failed', { cause: error instanceof Error ? error.stack : String(error) })
    return failure(id, RpcCode.internal, 'internal error')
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
