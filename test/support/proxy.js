import { once } from 'node:events'
import { connect, createServer } from 'node:net'

/** Passes on what `from` sends every `tick` ms, and no more than `bytesPerSecond`. */
function shape(from, to, { tick = 20, bytesPerSecond = Infinity }) {
  const allowance = (bytesPerSecond * tick) / 1000
  let held = Buffer.alloc(0)
  from.on('data', (chunk) => {
    held = Buffer.concat([held, chunk])
    if (held.length > 8 * allowance) from.pause()
  })
  const timer = setInterval(() => {
    if (held.length > 0) to.write(held.subarray(0, allowance))
    held = held.subarray(allowance)
    if (held.length <= 8 * allowance) from.resume()
  }, tick)
  from.on('close', () => clearInterval(timer))
}

/**
 * Stands before a multiaddr or an enode, and shapes what goes there if `shaping` is given. After `stall`, the open
 * connections lose all that is sent. From `cut` to `restore` the target is away.
 */
export async function tcpProxy(t, target, { localAddress, ...shaping } = {}) {
  const portIn = /(?<=\/tcp\/|:)\d+/
  const pairs = []
  let isCut = false
  const server = createServer((near) => {
    if (isCut) return near.destroy()
    const far = connect({ port: Number(portIn.exec(target)[0]), host: '127.0.0.1', localAddress })
    const pair = { near, far, isTied: true }
    pairs.push(pair)
    for (const socket of [near, far]) socket.setNoDelay().on('error', () => {})
    if (Object.keys(shaping).length > 0) shape(near, far, shaping)
    else near.pipe(far)
    far.pipe(near)
    near.on('close', () => pair.isTied && far.destroy())
    far.on('close', () => pair.isTied && near.end())
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  const sockets = () => pairs.flatMap(({ near, far }) => [near, far])
  const proxy = {
    address: target.replace(portIn, server.address().port),
    /** Towards the target, in bytes. */
    get carried() {
      return pairs.reduce((sum, { far }) => sum + far.bytesWritten, 0)
    },
    get connections() {
      return pairs.length
    },
    stall() {
      for (const socket of sockets()) socket.unpipe().resume()
    },
    /** The dialling end sees its connections close, and the other end sees nothing. */
    halfOpen() {
      proxy.stall()
      for (const pair of pairs) Object.assign(pair, { isTied: false }).near.destroy()
    },
    cut() {
      isCut = true
      for (const socket of sockets()) socket.destroy()
    },
    restore() {
      isCut = false
    },
  }
  t.after(() => {
    server.close()
    proxy.cut()
  })
  return proxy
}
