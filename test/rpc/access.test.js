import assert from 'node:assert/strict'
import { once } from 'node:events'
import { request } from 'node:http'
import { test } from 'node:test'
import { WebSocket } from 'ws'
import { until } from '../support/inbox.js'
import { daemon } from '../support/nodes.js'
import { rpcClient } from '../support/rpc.js'

const CALL = '{"id":1,"method":"shh_version"}'
const start = async (t, options) => (await daemon(t, { relay: false, rpc: true, ...options })).rpc

async function post(url, headers, body = CALL, method = 'POST') {
  const [response] = await once(request(url, { method, headers, agent: false }).end(body), 'response')
  return response.resume()
}

/** The HTTP status over both transports; 101 is an open WebSocket. */
async function statuses(url, headers) {
  const socket = new WebSocket(url.replace('http', 'ws'), { headers })
  const upgrade = await once(socket, 'open').then(
    () => socket.terminate() ?? 101,
    ({ message }) => Number(message.slice(-3)),
  )
  return [(await post(url, headers)).statusCode, upgrade]
}

test('only localhost, addresses and the hosts and origins that are set may call', async (t) => {
  const url = await start(t, { rpcOrigin: ['http://app.test:3000/'], rpcHost: ['Node.test'] })
  for (const headers of [{}, { host: 'localhost:1' }, { host: 'node.test' }, { origin: 'http://app.test:3000' }])
    assert.deepEqual(await statuses(url, headers), [200, 101])
  for (const headers of [{ host: 'rebound.test' }, { origin: 'http://app.test' }, { origin: 'null' }])
    assert.deepEqual(await statuses(url, headers), [403, 403])
  const preflight = await post(url, { origin: 'http://app.test:3000' }, '', 'OPTIONS')
  assert.equal(preflight.headers['access-control-allow-origin'], 'http://app.test:3000')
})

test('any address but loopback needs a token, which every call must carry', async (t) => {
  await assert.rejects(start(t, { rpcAddress: '0.0.0.0' }), /needs --rpc-token/)
  const url = await start(t, { rpcToken: 's3cret' })
  for (const headers of [{}, { authorization: 'Bearer s3cre' }])
    assert.deepEqual(await statuses(url, headers), [401, 401])
  for (const authorization of ['Bearer s3cret', `Basic ${btoa('any:s3cret')}`])
    assert.deepEqual(await statuses(url, { authorization }), [200, 101])
  assert.deepEqual(await statuses(`${url}/?token=s3cret`), [200, 101])
})

test('limit: the size of a request', async (t) => {
  const url = await start(t, { rpcMaxRequestSize: 1024 })
  assert.deepEqual(
    [(await post(url, {}, CALL.padEnd(1024))).statusCode, (await post(url, {}, CALL.padEnd(1025))).statusCode],
    [200, 413],
  )
  const socket = new WebSocket(url.replace('http', 'ws'))
  await once(socket, 'open')
  socket.send(CALL.padEnd(1025))
  assert.equal((await once(socket, 'close'))[0], 1009)
})

test('a subscription needs a WebSocket, and ends with it', async (t) => {
  const url = await start(t, { rpcMaxFilters: 1 })
  const { call } = rpcClient(url)
  const criteria = { symKeyID: await call('shh_newSymKey') }
  await assert.rejects(call('shh_subscribe', 'messages', criteria), /over a WebSocket/)
  const socket = new WebSocket(url.replace('http', 'ws'))
  await once(socket, 'open')
  socket.send(JSON.stringify({ id: 1, method: 'waku_subscribe', params: ['messages', criteria] }))
  const { result } = JSON.parse((await once(socket, 'message'))[0])
  await assert.rejects(call('shh_deleteMessageFilter', result.slice(2)), /filter not found/)
  await assert.rejects(call('shh_newMessageFilter', criteria), /filters already/)
  socket.terminate()
  await until(() => call('shh_newMessageFilter', criteria).catch(() => false))
})
