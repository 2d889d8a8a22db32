import assert from 'node:assert/strict'
import { execFileSync } from 'node:child_process'
import { once } from 'node:events'
import { readFileSync, writeFileSync } from 'node:fs'
import { connect as connectTcp } from 'node:net'
import { join } from 'node:path'
import { test } from 'node:test'
import { connect, createServer } from 'node:tls'
import { daemon } from '../support/nodes.js'
import { cli, freePort, spawnDaemon, tempFolder } from '../support/process.js'

const folder = tempFolder()
const [cert, key] = [join(folder, 'cert.pem'), join(folder, 'key.pem')]

function issue(name, kind = ['ec', '-pkeyopt', 'ec_paramgen_curve:P-256']) {
  const subject = ['-subj', `/CN=${name}`, '-addext', 'subjectAltName=DNS:localhost']
  const files = ['-keyout', key, '-out', cert]
  execFileSync('openssl', ['req', '-x509', '-newkey', ...kind, '-nodes', ...subject, ...files], { stdio: 'ignore' })
}

async function assertServes(address) {
  const { status, stderr } = await cli(['post', address, '--light', '--topic=0x007f80ff', 'hello'], {
    env: { NODE_EXTRA_CA_CERTS: cert },
  })
  assert.deepEqual([status, stderr], [0, ''])
}

test('the port has a certificate and a name, and takes a new certificate on SIGHUP, but no broken pair', async () => {
  issue('first')
  const secure = [
    '--websocket-secure-support',
    `--websocket-secure-cert-path=${cert}`,
    `--websocket-secure-key-path=${key}`,
  ]
  const node = await spawnDaemon([...secure, '--websocket-port=0', '--dns4-domain-name=localhost', '--lightpush'])
  const [address, port] = /^\/dns4\/localhost\/tcp\/(\d+)\/(?:wss|tls\/ws)\/p2p\/\w+$/.exec(node.multiaddrs.at(-1))
  async function nameAfterReload(logged) {
    process.kill(node.pid, 'SIGHUP')
    await node.log.take(({ msg }) => logged.test(msg))
    const socket = connect({ host: '127.0.0.1', port: Number(port), rejectUnauthorized: false })
    await once(socket, 'secureConnect')
    const name = socket.getPeerCertificate().subject.CN
    socket.destroy()
    return name
  }
  issue('second')
  assert.equal(await nameAfterReload(/^read the certificate/), 'second')
  writeFileSync(key, 'half a fi')
  assert.equal(await nameAfterReload(/^cannot read the certificate/), 'second')
  const goodCert = readFileSync(cert)
  issue('third', ['rsa:2048'])
  const rsaCert = readFileSync(cert)
  issue('fourth')
  writeFileSync(cert, rsaCert)
  assert.equal(await nameAfterReload(/^cannot read the certificate/), 'second')
  await assert.rejects(spawnDaemon([...secure, '--websocket-port=0']), /the key belongs to another certificate/)
  writeFileSync(cert, goodCert)
  writeFileSync(key, 'half a fi')
  await assertServes(address)
  await node.stop()
  await assert.rejects(spawnDaemon([...secure, '--websocket-port=0']), /are not a certificate and its key in PEM/)
  await assert.rejects(
    spawnDaemon(secure.slice(0, 2)),
    /it needs --websocket-secure-cert-path and --websocket-secure-key-path/,
  )
})

test('behind a proxy that ends TLS, its address is announced and works', async (t) => {
  issue('proxy')
  const websocketPort = await freePort()
  const proxy = createServer({ cert: readFileSync(cert), key: readFileSync(key) }, (near) => {
    const far = connectTcp(websocketPort, '127.0.0.1')
    for (const socket of [near, far]) socket.on('error', () => {})
    near.pipe(far).pipe(near)
  })
  await once(proxy.listen(0, '127.0.0.1'), 'listening')
  t.after(() => proxy.close())
  const announced = `/dns4/localhost/tcp/${proxy.address().port}/wss`
  const { multiaddrs } = await daemon(t, { websocketPort, extMultiaddr: [announced], lightpush: true })
  await assertServes(multiaddrs.find((address) => address.startsWith(`${announced}/p2p/`)))
})
