import { createServer, IncomingMessage, type ServerResponse, STATUS_CODES } from 'node:http'
import type { Duplex } from 'node:stream'
import { type WebSocket, WebSocketServer } from 'ws'
import type { Logger } from '../base/log.js'
import { listen } from '../base/net.js'
import { type AccessRules, checkAccess, type Denial } from './access.js'
import { type Channel, type Dispatcher, failure } from './dispatch.js'
import { RpcCode } from './params.js'

const MAX_CONNECTIONS = 512
const MAX_UNREAD = 32 * 2 ** 20
// A socket is not read while it has this many calls under way.
const MAX_CALLS_PER_SOCKET = 64

const offersUpgrade = new WeakMap<IncomingMessage, boolean>()

/** Node takes every offer of an upgrade for one to WebSocket. Java's client offers HTTP/2 with an ordinary POST. */
class Request extends IncomingMessage {
  get upgrade(): boolean {
    return offersUpgrade.get(this) === true && /^websocket$/i.test(this.headers.upgrade ?? '')
  }

  set upgrade(offered: boolean) {
    offersUpgrade.set(this, offered)
  }
}

/** JSON-RPC over HTTP and WebSocket, on one port. */
export class RpcServer {
  readonly #http = createServer({ requestTimeout: 30_000, IncomingMessage: Request }, (request, response) =>
    this.#onRequest(request, response),
  )
  readonly #sockets: WebSocketServer

  constructor(
    private readonly dispatcher: Dispatcher,
    private readonly access: AccessRules,
    private readonly maxRequestSize: number,
    private readonly log: Logger,
  ) {
    this.#sockets = new WebSocketServer({ noServer: true, maxPayload: maxRequestSize })
    this.#http.maxConnections = MAX_CONNECTIONS
    this.#http.on('upgrade', (request, socket, head) => this.#onUpgrade(request, socket, head))
  }

  start(address: string, port: number): Promise<number> {
    return listen(this.#http, address, port, '--rpc-port')
  }

  stop(): void {
    for (const socket of this.#sockets.clients) {
      socket.close(1001, 'the daemon is stopping')
      socket.terminate()
    }
    this.#http.close().closeAllConnections()
  }

  #deny(request: IncomingMessage): Denial | undefined {
    const denial = checkAccess(request, this.access)
    const { host, origin } = request.headers
    if (denial !== undefined) this.log.warn('refused a JSON-RPC request', { reason: denial.message, host, origin })
    return denial
  }

  #onRequest(request: IncomingMessage, response: ServerResponse): void {
    const reply = (status: number, body?: string | Buffer): void => {
      response.writeHead(status, { 'content-type': 'application/json', 'cache-control': 'no-store' }).end(body)
    }
    const refuse = (status: number, message: string): void =>
      reply(status, failure(null, RpcCode.invalidRequest, message))
    const denial = this.#deny(request)
    const { origin } = request.headers
    if (origin !== undefined && denial?.status !== 403) {
      response.setHeader('access-control-allow-origin', origin).setHeader('vary', 'origin')
      response
        .setHeader('access-control-allow-headers', 'content-type, authorization')
        .setHeader('access-control-allow-methods', 'POST')
    }
    if (denial !== undefined) refuse(denial.status, denial.message)
    else if (request.method === 'OPTIONS') reply(204)
    else if (request.method !== 'POST') refuse(405, 'send JSON-RPC by POST, or over a WebSocket')
    else {
      const chunks: Buffer[] = []
      let size = 0
      request.on('data', (chunk: Buffer) => {
        size += chunk.length
        if (size <= this.maxRequestSize) chunks.push(chunk)
        else if (!response.headersSent)
          refuse(413, `the request is larger than ${this.maxRequestSize} bytes (--rpc-max-request-size)`)
      })
      request.on('end', async () => {
        if (!response.headersSent) reply(200, await this.dispatcher.answer(Buffer.concat(chunks).toString()))
      })
    }
  }

  #onUpgrade(request: IncomingMessage, socket: Duplex, head: Buffer): void {
    const denial = this.#deny(request)
    if (denial === undefined) {
      this.#sockets.handleUpgrade(request, socket, head, (webSocket) => this.#serve(webSocket))
      return
    }
    const reply = `HTTP/1.1 ${denial.status} ${STATUS_CODES[denial.status]}\r\nConnection: close\r\n\r\n${denial.message}\n`
    socket.on('error', () => {}).end(reply, () => socket.destroy())
  }

  #serve(socket: WebSocket): void {
    const send = (text: string | Buffer): void => {
      if (socket.bufferedAmount <= MAX_UNREAD) socket.send(text, { binary: false })
      else {
        this.log.warn('dropped a JSON-RPC client that does not read its WebSocket')
        socket.terminate()
      }
    }
    const channel: Channel = {
      notify: (method, params) => send(JSON.stringify({ jsonrpc: '2.0', method, params })),
      subscriptions: new Map(),
    }
    const endSubscriptions = (): void => {
      for (const end of channel.subscriptions.values()) end()
      channel.subscriptions.clear()
    }
    let calls = 0
    socket.on('error', () => {}).on('close', endSubscriptions)
    socket.on('message', async (data) => {
      if (++calls >= MAX_CALLS_PER_SOCKET) socket.pause()
      const answer = await this.dispatcher.answer(data.toString(), channel)
      if (--calls < MAX_CALLS_PER_SOCKET) socket.resume()
      // A batch can subscribe after its socket has closed.
      if (socket.readyState === socket.CLOSED) endSubscriptions()
      else if (answer !== undefined) send(answer)
    })
  }
}
