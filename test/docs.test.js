import assert from 'node:assert/strict'
import { existsSync, mkdirSync, readdirSync, readFileSync, symlinkSync } from 'node:fs'
import { delimiter, dirname, join } from 'node:path'
import { test } from 'node:test'
import { settingsReference } from '../dist/daemon/settings/describe.js'
import { decryptPayload, encryptPayload } from '../dist/index.js'
import { bytes, CONTENT_TOPIC } from './support/data.js'
import { Inbox } from './support/inbox.js'
import { daemon } from './support/nodes.js'
import { launch, MAIN, ROOT, tempFolder } from './support/process.js'
import { v2Peer } from './support/v2-peer.js'

const read = (path) => readFileSync(join(ROOT, path), 'utf8')
const blocks = (path, language) =>
  [...read(path).matchAll(new RegExp(`^\`\`\`${language}\n([^]*?)^\`\`\``, 'gm'))].map(([, text]) => text)
const runModule = (code, cwd) => launch(process.execPath, ['--input-type=module'], { input: code, cwd })

test('every console example prints what the docs show', async (t) => {
  const [cwd, { enode, multiaddrs, metrics }] = [
    tempFolder(),
    await daemon(t, { mailserver: true, metricsServer: true }),
  ]
  symlinkSync(MAIN, join(cwd, 'waku-bridge'))
  const env = { PATH: cwd + delimiter + process.env.PATH, ENODE: enode, MULTIADDR: multiaddrs[0], METRICS: metrics }
  const examples = ['README.md', 'docs/cli.md'].flatMap((page) =>
    blocks(page, 'console').join('').split(/^\$ /m).slice(1),
  )
  assert.ok(examples.length > 20)
  for (const example of examples) {
    const [command, ...lines] = example.split('\n')
    const { status, stdout } = await launch('bash', ['-c', `set -o pipefail; exec 2>&1; ${command}`], { cwd, env })
      .finished
    const pattern = lines
      .join('\n')
      .replace(/[$()*+.?[\\\]^{|}]/g, '\\$&')
      .replace(/^…$/gm, '[^]*')
      .replaceAll('…', '.*')
    assert.match(stdout, new RegExp(`^${pattern}$`), `${command}\n${stdout}`)
    assert.equal(status, 0, command)
  }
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

test("the library's example runs, and ends by itself", async () => {
  const cwd = tempFolder()
  mkdirSync(join(cwd, 'node_modules'))
  symlinkSync(ROOT, join(cwd, 'node_modules/waku-bridge'))
  assert.deepEqual(await runModule(blocks('docs/library.md', 'js')[0], cwd).finished, {
    status: 0,
    stdout: 'Hello from code\n',
    stderr: '',
  })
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
