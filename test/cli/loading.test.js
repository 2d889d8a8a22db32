import assert from 'node:assert/strict'
import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { envelope, hex } from '../support/data.js'
import { launch, MAIN, ROOT, tempFolder } from '../support/process.js'

test('inspect of a plain envelope loads no package beside the bundle', async () => {
  const spy = join(tempFolder(), 'spy.cjs')
  writeFileSync(spy, `process.on('exit', () => console.error(Object.keys(require.cache).join('\\n')))`)
  const { status, stderr } = await launch(process.execPath, ['-r', spy, MAIN, 'inspect', hex(envelope().rlp)]).finished
  const packages = new Set([...stderr.matchAll(/node_modules.([^\\/]+)/g)].map(([, name]) => name))
  assert.match(stderr, /program\.cjs/)
  assert.deepEqual([status, [...packages]], [0, []])
})

test('the bundle requires no package, since Node 20.17 could not load one that exists only as an ES module', () => {
  const bundle = readFileSync(join(ROOT, 'dist/cli/program.cjs'), 'utf8')
  const origins = bundle.match(/(?<=\brequire\(")[^":]+/g)
  assert.deepEqual([...new Set(origins)], ['node'])
})
