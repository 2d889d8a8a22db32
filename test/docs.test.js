import assert from 'node:assert/strict'
import { existsSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { delimiter, dirname, join } from 'node:path'
import { test } from 'node:test'
import { settingsReference } from '../dist/daemon/settings/describe.js'
import { decryptPayload, encryptPayload } from '../dist/index.js'
import { bytes, CONTENT_TOPIC } from './support/data.js'
import { Inbox } from './support/inbox.js'
import { daemon } from './support/nodes.js'
import { freePort, launch, MAIN, ROOT, tempFolder } from './support/process.js'
import { v2Peer } from './support/v2-peer.js'

const read = (path) => readFileSync(join(ROOT, path), 'utf8')
const blocks = (path, language) =>
  [...read(path).matchAll(new RegExp(`^\`\`\`${language}\n([^]*?)^\`\`\``, 'gm'))].map(([, text]) => text)
const runModule = (code, cwd) => launch(process.execPath, ['--input-type=module'], { input: code, cwd })

const examplesIn = (page) =>
  blocks(page, 'console')
    .join('')
    .split(/^\$ /m)
    .slice(1)
    .map((example) => ({ command: example.split('\n')[0], output: example.replace(/^.*\n/, '') }))

function assertPrints(stdout, expected) {
  const pattern = expected
    .replace(/[$()*+.?[\\\]^{|}]/g, '\\$&')
    .replace(/^…$/gm, '[^]*')
    .replaceAll('…', '.*')
  assert.match(stdout, new RegExp(`^${pattern}$`), `expected:\n${expected}\ngot:\n${stdout}`)
}

/** Runs a script in `cwd`, with waku-bridge on its path. */
function shellIn(cwd, variables) {
  symlinkSync(MAIN, join(cwd, 'waku-bridge'))
  const env = { PATH: cwd + delimiter + process.env.PATH, ...variables }
  return (script) => launch('bash', ['-c', `set -o pipefail; exec 2>&1; ${script}`], { cwd, env }).finished
}

test('every console example prints what the docs show', async (t) => {
  const { enode, multiaddrs, metrics } = await daemon(t, { mailserver: true, metricsServer: true })
  const shell = shellIn(tempFolder(), { ENODE: enode, MULTIADDR: multiaddrs[0], METRICS: metrics })
  const examples = ['README.md', 'docs/cli.md'].flatMap(examplesIn)
  assert.ok(examples.length > 20)
  for (const { command, output } of examples) {
    const { status, stdout } = await shell(command)
    assertPrints(stdout, output)
    assert.equal(status, 0, command)
  }
})

test('the page for newcomers works from its first command to its last, on ports that are free', async () => {
  const ports = { 30303: await freePort(), 9000: await freePort(), 8008: await freePort() }
  const [DEVP2P_TCP, LIBP2P_TCP, METRICS_SERVER] = [30303, 9000, 8008].map((port) => ports[port])
  const variables = Object.entries({ DEVP2P_TCP, LIBP2P_TCP, METRICS_SERVER })
  const shell = shellIn(
    tempFolder(),
    Object.fromEntries(variables.map(([name, port]) => [`WAKU_BRIDGE_${name}_PORT`, port])),
  )
  const all = (part) =>
    examplesIn('docs/first-message.md')
      .map(part)
      .join('')
      .replace(/\b(30303|9000|8008)\b/g, (port) => ports[port])
  const { status, stdout } = await shell(
    `set -e; trap 'kill $BRIDGE 2>/dev/null || true' EXIT\n${all(({ command }) => `${command}\n`)}`,
  )
  assertPrints(
    stdout,
    all(({ output }) => output),
  )
  assert.equal(status, 0)
})

test('each message that the troubleshooting page quotes is in the source', () => {
  const source = readdirSync(join(ROOT, 'src'), { recursive: true })
    .filter((name) => name.endsWith('.ts'))
    .map((name) => read(join('src', name)))
    .join()
  const quoted = [...read('docs/troubleshooting.md').matchAll(/^\| `([^`]+)`/gm)].map(([, text]) => text)
  assert.ok(quoted.length > 25)
  assert.deepEqual(
    quoted.filter((text) => !source.includes(text)),
    [],
  )
})

test("the README's web3-shh example reaches v2, and hears from it", async (t) => {
  const bridge = await daemon(t, { rpc: true })
  const [v2, printed] = [await v2Peer(t, bridge.multiaddrs[0]), new Inbox()]
  const child = runModule(
    blocks('README.md', 'js')[0].replace('8545', new URL(bridge.rpc).port),
    join(ROOT, 'test/interop'),
  )
  t.after(() => child.kill())
  child.stdout.on('data', printed.push)
  const key = { symKey: bytes('a82a520aff70f7a989098376e48ec128f25f767085e84d7fb995a9815eebff0a') }
  assert.equal(String(decryptPayload((await v2.messages.take()).payload, key).payload), 'Hello from web3')
  await v2.publish({ contentTopic: CONTENT_TOPIC, payload: encryptPayload(Buffer.from('Hello back'), key) })
  await printed.find((text) => text.includes('Hello back'))
})

test("the library's example compiles under --strict, runs, and ends by itself", async () => {
  const cwd = tempFolder()
  mkdirSync(join(cwd, 'node_modules'))
  symlinkSync(ROOT, join(cwd, 'node_modules/waku-bridge'))
  const [example, ...others] = blocks('docs/library.md', 'ts')
  assert.deepEqual(others, [])
  writeFileSync(join(cwd, 'example.mts'), example)
  const node = (...args) => launch(process.execPath, args, { cwd }).finished
  const flags = ['--strict', '--skipLibCheck', '--module', 'nodenext', '--target', 'es2022']
  assert.equal((await node(join(ROOT, 'node_modules/typescript/bin/tsc'), ...flags, 'example.mts')).stdout, '')
  assert.deepEqual(await node('example.mjs'), { status: 0, stdout: 'Hello from code\n', stderr: '' })
})

test('the reference of the settings is current; "npm run docs" writes it', () => {
  assert.ok(read('docs/settings.md').endsWith(`${settingsReference()}\n`))
})

test('each test that docs/protocol.md names exists', () => {
  const named = [...read('docs/protocol.md').matchAll(/`(\w+\/[\w-]+)`: (.*?)(?=; `| \|)/g)]
  assert.ok(named.length > 30)
  for (const [, file, title] of named) assert.ok(read(`test/${file}.test.js`).includes(title), `${file}: ${title}`)
})

test('each link between pages leads somewhere', () => {
  const pages = readdirSync(join(ROOT, 'docs')).filter((name) => name.endsWith('.md'))
  for (const page of ['README.md', 'CONTRIBUTING.md', ...pages.map((name) => `docs/${name}`)]) {
    for (const [, path, anchor] of read(page).matchAll(/\]\(([^)#]+)(?:#([\w-]+))?\)/g)) {
      const target = join(dirname(page), path)
      assert.ok(existsSync(join(ROOT, target)), `${page}: ${path}`)
      if (anchor) assert.match(read(target), new RegExp(`^#+ ${anchor.replaceAll('-', ' ')}$`, 'im'))
    }
  }
})
