#!/usr/bin/env node
import { createRequire } from 'node:module'
import { isBundled } from './commands/bundled.js'

const args = process.argv.slice(2)
// Loading its sixty modules one by one would be most of a short command's time, so the build puts them in one file.
const program: typeof import('./program.js') = isBundled(args[0])
  ? createRequire(import.meta.url)('./program.cjs')
  : await import('./program.js')
await program.run(args)
