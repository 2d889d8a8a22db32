import assert from 'node:assert/strict'
import { readdirSync, readFileSync } from 'node:fs'
import { dirname, join, sep } from 'node:path'
import { test } from 'node:test'
import ts from 'typescript'
import { ROOT } from './support/process.js'

const read = (...path) => readFileSync(join(ROOT, ...path), 'utf8')
/** The rows of the table in the docs: each layer with those that it may import, from the top down. */
const layers = new Map(
  [
    ...read('docs/architecture.md')
      .split('\n## Layers')[1]
      .split('\n## ')[0]
      .matchAll(/^\| `([\w.]+)\/?` \|[^|]*\|([^|]*)\|$/gm),
  ].map(([, name, imports]) => [name, imports.match(/[\w.]+/g) ?? []]),
)

test('the layers of docs/architecture.md are the folders of src, and import only downwards', () => {
  const names = [...layers.keys()]
  assert.deepEqual(names.toSorted(), readdirSync(join(ROOT, 'src')).sort())
  for (const [name, imports] of layers) {
    for (const imported of imports) assert.ok(names.indexOf(imported) > names.indexOf(name), `${name} → ${imported}`)
  }
})

test('no import goes against those layers', () => {
  const against = []
  for (const file of readdirSync(join(ROOT, 'src'), { recursive: true }).filter((name) => name.endsWith('.ts'))) {
    const [layer] = file.split(sep)
    for (const { fileName } of ts.preProcessFile(read('src', file)).importedFiles) {
      const [target] = join(dirname(file), fileName).replace(/\.js$/, '.ts').split(sep)
      if (fileName.startsWith('.') && target !== layer && !layers.get(layer).includes(target))
        against.push(`${file} → ${fileName}`)
    }
  }
  assert.deepEqual(against, [])
})
