import assert from 'node:assert/strict'
import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { cpSync, readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { formatEnode, nodeIdOf } from '../../dist/address/enode.js'
import { gcmEncrypt } from '../../dist/crypto/aes-gcm.js'
import { generatePrivateKey } from '../../dist/crypto/secp256k1.js'
import { Envelope, encryptPayload } from '../../dist/index.js'
import { bytes, envelope, fixture, fixturePath, hex, range } from '../support/data.js'
import { legacyNode } from '../support/nodes.js'
import { cli, jsonLines, launch, MAIN, tempFolder } from '../support/process.js'

const { envelopes, payloads } = fixture('envelopes.json')
const [symKey, folder] = [randomBytes(32), tempFolder()]
const lineOf = (data) => hex(envelope({ data }).rlp)

test('inspect --json has the recorded values; a bad line is reported, and the rest still print', async () => {
  const input = envelopes
    .map(({ rlp }) => rlp)
    .toSpliced(2, 0, envelopes[3].rlp.slice(0, -4))
    .join('\r\n')
  const { status, stdout, stderr } = await cli(['inspect', '--json'], { input })
  assert.deepEqual(
    jsonLines(stdout).map(({ hash, expiry, ttl, topic, dataLength, nonce, pow, bloom, contentTopic }) => [
      hash,
      expiry,
      ttl,
      topic,
      dataLength,
      nonce,
      pow,
      bloom,
      contentTopic,
    ]),
    envelopes.map(({ hash, expiry, ttl, topic, dataLength, nonce, pow, bloom }) => [
      `0x${hash}`,
      expiry,
      ttl,
      `0x${topic}`,
      dataLength,
      nonce,
      pow,
      `0x${bloom}`,
      `/waku/1/0x${topic}/rfc26`,
    ]),
  )
  assert.match(stderr, /^waku-bridge: line 3: at byte \d+: expected \d+ bytes of an envelope.*\n$/)
  assert.equal(status, 1)
})

test('a key comes from a file or the environment, and shows the payload and signer', async () => {
  const [asymmetric, symmetric] = ['privateKey', 'symKey'].map((kind) =>
    payloads.findLast((each) => each[kind] && each.signer),
  )
  writeFileSync(join(folder, 'key'), `\ufeff0x${asymmetric.privateKey.toUpperCase()}\r\n`, 'utf16le')
  for (const [recorded, args, env] of [
    [asymmetric, ['--private-key-file', join(folder, 'key')]],
    [symmetric, [], { WAKU_BRIDGE_SYM_KEY: symmetric.symKey }],
  ]) {
    const [{ payload, signer }] = jsonLines(
      (await cli(['inspect', '--json', ...args], { env, input: recorded.envelope })).stdout,
    )
    assert.deepEqual([payload, signer], [`0x${recorded.payload}`, `0x${recorded.signer}`])
  }
})

test('a wrong key is told apart from a broken payload', async () => {
  const open = (data) => cli(['inspect', '--sym-key', hex(symKey), lineOf(data)])
  const [wrong, broken] = [
    await open(gcmEncrypt(randomBytes(32), bytes('0100'))),
    await open(gcmEncrypt(symKey, bytes('01ff'))),
  ]
  assert.match(wrong.stderr, /wrong key/)
  assert.match(broken.stderr, /the key fits, but what it opens is broken/)
  assert.deepEqual([wrong.status, broken.status], [1, 1])
})

test('a payload sends no control codes, and colour gives way to NO_COLOR', async () => {
  const args = [
    'inspect',
    '--sym-key',
    hex(symKey),
    lineOf(encryptPayload(Buffer.from('\x1b]0;x\x07\x9b2J\u202e\r'), { symKey })),
  ]
  const [plain, coloured] = [
    await cli(args, { env: { FORCE_COLOR: '1', NO_COLOR: '1' } }),
    await cli(args, { env: { FORCE_COLOR: '1' } }),
  ]
  assert.match(plain.stdout, /^[ -~\n]*payload +"\\u001b\]0;x[ -~\n]*$/)
  assert.ok(coloured.stdout.includes('\x1b[1mEnvelope') && !coloured.stdout.includes('\x1b]'))
})

test('100,000 envelopes stream through a heap smaller than their file, and a closed pipe ends quietly', async () => {
  const data = Buffer.alloc(150)
  const lines = range(100_000).map((topic) => hex(Envelope.from({ expiry: 2 ** 30, ttl: 1, topic, data }, 1n).rlp))
  writeFileSync(join(folder, 'many'), lines.join('\n'))
  const pipe = (reader) =>
    launch(
      'bash',
      [
        '-c',
        `set -o pipefail; "$0" --max-old-space-size=24 "$1" inspect --json many | ${reader}`,
        process.execPath,
        MAIN,
      ],
      { cwd: folder },
    ).finished
  assert.equal((await pipe('wc -l')).stdout.trim(), '100000')
  assert.deepEqual(await pipe('head -c 1'), { status: 0, stdout: '{', stderr: '' })
})

test('a wrong call exits 2, and bad input 1, each with one line', async () => {
  for (const [args, expected, message] of [
    [['inspcet'], 2, /Did you mean inspect/],
    [['seal'], 2, /--topic/],
    [['seal', '--topic', '0x01'], 1, /8 hex digits/],
    [['inspect', 'missing.txt'], 1, /no such file/],
  ]) {
    const { status, stdout, stderr } = await cli(args)
    assert.deepEqual([status, stdout, stderr.split('\n').length], [expected, '', 2])
    assert.match(stderr, message)
  }
})

test('on a terminal a long seal shows its progress, and Ctrl-C stops it', async () => {
  const terminal = 'data:text/javascript,process.stderr.isTTY=true'
  const args = ['--import', terminal, MAIN, 'seal', '--topic=01020304', '--threads=1', '--ttl=1', '--pow=2e8']
  // With this data and time, the first nonce is hundreds of millions of tries away.
  const child = launch(process.execPath, [...args, '--at=1700000000'], { input: 'x' })
  assert.match((await once(child.stderr, 'data'))[0], /sealing: .* tries at .*\/s; takes .* on average/)
  child.kill('SIGINT')
  assert.equal((await child.finished).status, 130)
})

test('probe names the step that failed, and post a peer that would not take the envelope', async (t) => {
  const node = await legacyNode(t, { light: true })
  const { status, stdout } = await cli([
    'probe',
    '--json',
    formatEnode({ ...node.address, id: nodeIdOf(generatePrivateKey()) }),
  ])
  assert.deepEqual([status, jsonLines(stdout)[0].failed], [1, 'the RLPx handshake'])
  assert.match((await cli(['post', node.enode, '--topic=01020304', 'x'])).stderr, /does not want topic 0x01020304/)
})

test("archive import brings in status-go's 120 envelopes, and leaves its folder as it was", async () => {
  const [source, dataDir] = [tempFolder(), tempFolder()]
  cpSync(fixturePath('status-go-mailserver'), source, { recursive: true })
  const snapshot = () => readdirSync(source).map((name) => [name, readFileSync(join(source, name))])
  const archive = async (...args) =>
    jsonLines((await cli(['archive', ...args, '--json', '--data-dir', dataDir])).stdout)
  const before = snapshot()
  assert.deepEqual(await archive('import', source), [{ read: 120, imported: 120, known: 0 }])
  assert.deepEqual(snapshot(), before)
  const topics = (await archive('export')).map(({ topic }) => topic)
  assert.deepEqual(
    [...new Set(topics)].map((topic) => topics.filter((other) => other === topic).length),
    [40, 40, 40],
  )
})
