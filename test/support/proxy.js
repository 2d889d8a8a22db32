import { once } from 'node:events'
import { connect, createServer } from 'node:net'

/** Stands before a multiaddr or an enode. After `stall`, the open connections lose all that is sent. */
export async function tcpProxy(t, target) {
  const portIn = /(?<=\/tcp\/|:)\d+/
  const sockets = []
  const server = createServer((near) => {
    const far = connect(Number(portIn.exec(target)[0]), '127.0.0.1')
    for (const socket of [near, far]) sockets.push(socket.setNoDelay().on('error', () => {}))
    near.pipe(far).pipe(near)
    near.on('close', () => far.destroy())
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  t.after(() => {
    server.close()
    for (const socket of sockets) socket.destroy()
  })
  return {
    address: target.replace(portIn, server.address().port),
    stall() {
      for (const socket of sockets) socket.unpipe().resume()
    },
  }
}
