// What a peer can take of a node before it has proved anything, and what it cannot do to the process.
import assert from 'node:assert/strict'
import { once } from 'node:events'
import { connect } from 'node:net'
import { describe, test } from 'node:test'
import { multiaddr } from '@multiformats/multiaddr'
import fc from 'fast-check'
import { WebSocket } from 'ws'
import { LIGHTPUSH_V3 } from '../../dist/waku2/lightpush/wire.js'
import { encodeVarint } from '../../dist/waku2/protobuf.js'
import { ReadBudget } from '../../dist/waku2/read-budget.js'
import { range, SEEDED } from '../support/data.js'
import { Inbox } from '../support/inbox.js'
import { lightClient } from '../support/light-client.js'
import { daemon } from '../support/nodes.js'
import { launch, ROOT, tempFolder } from '../support/process.js'
import { v2Peer } from '../support/v2-peer.js'

const portOf = (address) => Number(address.split('/')[4])

async function socketTo(t, address, closed, localAddress) {
  const socket = connect({ host: '127.0.0.1', port: portOf(address), localAddress })
  socket.on('error', () => {}).on('close', () => closed.push(socket))
  t.after(() => socket.destroy())
  await once(socket.resume(), 'connect')
  return socket
}

describe('sockets that have not finished a handshake', { concurrency: 4 }, () => {
  test('are closed on either port, whether silent, half-way through a request, or upgraded', async (t) => {
    const [{ multiaddrs }, closed] = [await daemon(t, { websocketPort: 0 }), new Inbox()]
    for (const address of multiaddrs) await socketTo(t, address, closed)
    ;(await socketTo(t, multiaddrs[1], closed)).write('GET / HTTP/1.1\r\nHost: ')
    new WebSocket(`ws://127.0.0.1:${portOf(multiaddrs[1])}`).on('close', closed.push)
    assert.equal((await closed.count(4)).length, 4)
  })

  test('are closed by a stop', async (t) => {
    const [bridge, closed] = [await daemon(t, { websocketPort: 0 }), new Inbox()]
    const sockets = await Promise.all(bridge.multiaddrs.map((address) => socketTo(t, address, closed)))
    await v2Peer(t, bridge.multiaddrs[1])
    await bridge.stop()
    await new Promise(setImmediate)
    await new Promise(setImmediate)
    assert.ok(sockets.every(({ readableEnded }) => readableEnded))
  })

  for (const [index, name] of ['TCP', 'WebSocket'].entries()) {
    test(`limit: 256 on the ${name} port, and a flood from a few addresses keeps nobody out`, async (t) => {
      const [address, closed] = [(await daemon(t, { websocketPort: 0 })).multiaddrs[index], new Inbox()]
      const other = await socketTo(t, address, closed, '127.0.0.3')
      const flood = []
      // One address may connect only 100 times a second.
      for (const count of range(300)) flood.push(await socketTo(t, address, closed, `127.0.1.${1 + (count % 4)}`))
      await v2Peer(t, address)
      await closed.count(46)
      assert.deepEqual([other.destroyed, flood[0].destroyed, flood.at(-1).destroyed], [false, true, false])
    })
  }

  test('limit: the bytes of a WebSocket message', async (t) => {
    const { multiaddrs } = await daemon(t, { websocketPort: 0 })
    const webSocket = new WebSocket(`ws://127.0.0.1:${portOf(multiaddrs[1])}`)
    await once(webSocket, 'open')
    let sent = 0
    const sendPart = () => new Promise((resolve) => webSocket.send(Buffer.alloc(32_768), { fin: false }, resolve))
    // Without that bound, 64 parts would fit into one message.
    for (; webSocket.readyState === WebSocket.OPEN; sent++)
      await sendPart().then(() => new Promise((resolve) => setTimeout(resolve, 5)))
    assert.ok(sent < 40, `${sent} parts were taken`)
  })
})

test('limit: half-sent requests share one budget, and the peers that hold most of it pay', async (t) => {
  const bridge = await daemon(t, { lightpush: true })
  const [honest, reset] = [await lightClient(t, bridge.multiaddrs[0]), new Inbox()]
  const half = Buffer.concat([encodeVarint(150_000), Buffer.alloc(149_000)])
  const slow = await honest.server.newStream(LIGHTPUSH_V3)
  slow.send(half)
  for (const _ of range(3)) {
    const { host } = await v2Peer(t)
    const connection = await host.dial(multiaddr(bridge.multiaddrs[0]))
    for (const _ of range(200)) {
      const stream = await connection.newStream(LIGHTPUSH_V3, { maxOutboundStreams: 256 })
      stream.addEventListener('close', reset.push)
      stream.send(half)
    }
  }
  await bridge.log.find(({ msg }) => /too many half-sent requests/.test(msg))
  // 64 MiB hold 424 of them.
  await reset.count(600 - 424)
  slow.send(Buffer.alloc(1000))
  const [answer] = await once(slow, 'message')
  assert.match(String(Buffer.from(answer.data.subarray())), /expected a protobuf field's tag/)
})

test('the budget is never exceeded, and counts what its streams hold', () => {
  const step = fc.record({ peer: fc.nat(3), stream: fc.nat(5), bytes: fc.nat(600) })
  const check = (steps) => {
    const [budget, held] = [new ReadBudget(1000, () => {}), new Map()]
    const streams = range(24).map((index) => ({ abort: () => held.delete(index) }))
    for (const { peer, stream, bytes } of steps) {
      held.set(6 * peer + stream, bytes)
      budget.accountOf(String(peer)).hold(streams[6 * peer + stream], bytes)
      assert.equal(
        budget.used,
        [...held.values()].reduce((sum, each) => sum + each, 0),
      )
      assert.ok(budget.used <= 1000)
    }
  }
  fc.assert(fc.property(fc.array(step, { maxLength: 40 }), check), SEEDED)
})

test("a rejection from libp2p does not end a program that embeds the daemon, and the program's own still does", async () => {
  const program = `
    import { multiaddr } from '@multiformats/multiaddr'
    import { startDaemon } from './dist/index.js'
    import { startV2Peer } from './test/support/v2-peer.js'
    const settings = { listenAddress: '127.0.0.1', devp2pTcpPort: 0, libp2pTcpPort: 0, logLevel: 'fatal' }
    const daemon = await startDaemon({ ...settings, dataDir: process.argv[1] })
    const connection = await (await startV2Peer()).host.dial(multiaddr(daemon.multiaddrs[0]))
    // The peer's refusal is a rejection within libp2p, and nobody handles it.
    connection.newStream('/refused')
    await connection.newStream('/refused-too').catch(() => {})
    setTimeout(() => {
      console.log('alive')
      Promise.reject(new Error('my own'))
    }, 100)`
  const { finished } = launch(process.execPath, ['--input-type=module', '-e', program, tempFolder()], { cwd: ROOT })
  const { status, stdout, stderr } = await finished
  assert.deepEqual([status, stdout], [1, 'alive\n'])
  assert.match(stderr, /my own/)
})
