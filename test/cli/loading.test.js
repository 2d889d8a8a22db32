import assert from 'node:assert/strict'
import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { envelope, hex } from '../support/data.js'
import { launch, MAIN, ROOT, tempFolder } from '../support/process.js'

test('inspect of a plain envelope loads one package, the parser of its flags', async () => {
  const spy = join(tempFolder(), 'spy.cjs')
  writeFileSync(spy, `process.on('exit', () => console.error(Object.keys(require.cache).join('\\n')))`)
  const { status, stderr } = await launch(process.execPath, ['-r', spy, MAIN, 'inspect', hex(envelope().rlp)]).finished
  const packages = new Set([...stderr.matchAll(/node_modules.([^\\/]+)/g)].map(([, name]) => name))
  assert.deepEqual([status, [...packages]], [0, ['commander']])
})

test('the bundle requires no package that exists only as an ES module, which Node 20.17 could not load', () => {
  const bundle = readFileSync(join(ROOT, 'dist/cli/program.cjs'), 'utf8')
  assert.deepEqual(bundle.match(/(?<=\brequire\(")(?!node:)[^"]+/g), ['commander'])
})
