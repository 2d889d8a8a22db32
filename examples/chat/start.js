// npm run chat -- [PORT]: a daemon on loopback that serves light clients, and a page that is one.
import { once } from 'node:events'
import { mkdtempSync, readFileSync, rmSync } from 'node:fs'
import { createServer } from 'node:http'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { build } from 'esbuild'
import { startDaemon } from '../../dist/index.js'

const [port = 8080] = process.argv.slice(2).map(Number)
const here = (name) => join(import.meta.dirname, name)
const bundle = await build({ entryPoints: [here('page.js')], bundle: true, format: 'esm', write: false })

const server = createServer().listen(port, '127.0.0.1')
await once(server, 'listening').catch(({ message }) => {
  console.error(`${message}; name another port: npm run chat -- 8081`)
  process.exit(1)
})

const dataDir = mkdtempSync(join(tmpdir(), 'waku-bridge-chat-'))
const daemon = await startDaemon({
  dataDir,
  listenAddress: '127.0.0.1',
  devp2pTcpPort: 0,
  libp2pTcpPort: 0,
  websocketPort: 0,
  filter: true,
  lightpush: true,
  store: true,
  rpc: true,
  rpcPort: 0,
})

const files = new Map([
  ['/', ['text/html', readFileSync(here('index.html'))]],
  ['/page.js', ['text/javascript', bundle.outputFiles[0].contents]],
  ['/multiaddr', ['text/plain', daemon.multiaddrs.at(-1)]],
])
server.on('request', ({ url }, response) => {
  const [type, body] = files.get(url) ?? ['text/plain', 'Not found']
  response.writeHead(files.has(url) ? 200 : 404, { 'content-type': `${type}; charset=utf-8` }).end(body)
})

for (const signal of ['SIGINT', 'SIGTERM']) {
  process.on(signal, async () => {
    await daemon.stop()
    rmSync(dataDir, { recursive: true, force: true })
    process.exit()
  })
}

const room = `${daemon.enode} --topic 0x007f80ff --password test`
console.log(`Open http://127.0.0.1:${server.address().port}

To join from the legacy side, point web3.shh at ${daemon.rpc} or run:
  node dist/cli/main.js watch ${room}
  node dist/cli/main.js post ${room} "Hello from Whisper"

Ctrl-C stops, and deletes the history.`)
