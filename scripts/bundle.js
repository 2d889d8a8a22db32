// Makes dist/cli/program.cjs of our own compiled modules and commander, which every command needs. Other packages stay
// outside, and are loaded when first needed.
import { readFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { basename, dirname, relative, resolve, sep } from 'node:path'
import { build } from 'esbuild'
import { BUNDLED_COMMANDS } from '../dist/cli/commands/bundled.js'

const FOLDER = resolve('dist/cli')
const COMMANDER = createRequire(import.meta.url).resolve('commander')
const COMMANDER_LICENCE = readFileSync(resolve(COMMANDER, '../LICENSE'), 'utf8')
const placeOf = (path) => `./${relative(FOLDER, path).replaceAll(sep, '/')}`

const ownModules = {
  name: 'own modules',
  setup({ onResolve, onLoad }) {
    onResolve({ filter: /^commander$/ }, () => ({ path: COMMANDER }))
    // What is loaded only on demand stays outside too. It has classes of its own there, so it must throw no UserError.
    onResolve({ filter: /^\./ }, ({ path, resolveDir, kind }) =>
      kind === 'dynamic-import' && !BUNDLED_COMMANDS.includes(basename(path, '.js'))
        ? { path: placeOf(resolve(resolveDir, path)), external: true }
        : undefined,
    )
    // A module finds its files, such as the kernel, from where it lay before.
    onLoad({ filter: /\.js$/ }, ({ path }) => {
      const place = JSON.stringify(placeOf(path))
      const contents = readFileSync(path, 'utf8').replaceAll('import.meta.url', `new URL(${place}, bundleUrl)`)
      return { contents, resolveDir: dirname(path) }
    })
  },
}

await build({
  entryPoints: [resolve(FOLDER, 'program.js')],
  outfile: resolve(FOLDER, 'program.cjs'),
  bundle: true,
  packages: 'external',
  platform: 'node',
  target: 'node20',
  format: 'cjs',
  banner: { js: `'use strict'\nconst bundleUrl = require('node:url').pathToFileURL(__filename)` },
  footer: { js: `/* This file includes commander.\n\n${COMMANDER_LICENCE}*/` },
  plugins: [ownModules],
  logLevel: 'warning',
})
