// Builds dist/ unless it is newer than the source: TypeScript, its bundle, the Keccak kernel, and the files that the code reads.
import { spawnSync } from 'node:child_process'
import { chmodSync, cpSync, readdirSync, rmSync, statSync } from 'node:fs'
import { join } from 'node:path'

process.chdir(join(import.meta.dirname, '..'))

const KERNEL = 'dist/keccak/kernel.wasm'
const changed = (file) => statSync(file, { throwIfNoEntry: false })?.mtimeMs ?? 0
const sources = readdirSync('src', { recursive: true })

function run(tool, ...args) {
  const { status } = spawnSync(process.execPath, [join('node_modules', tool), ...args], { stdio: ['ignore', 2, 2] })
  if (status !== 0) process.exit(status ?? 1)
}

const inputs = ['tsconfig.json', 'scripts/build.js', 'scripts/bundle.js', ...sources.map((file) => join('src', file))]
if (inputs.some((file) => changed(file) > changed(KERNEL))) {
  rmSync('dist', { recursive: true, force: true })
  run('typescript/bin/tsc')
  for (const file of sources.filter((name) => /\.(html|css)$/.test(name))) {
    cpSync(join('src', file), join('dist', file))
  }
  if (changed('dist/cli/main.js')) chmodSync('dist/cli/main.js', 0o755)
  await import('./bundle.js')
  // Last, since its time stands for the whole build.
  const flags = '-O3 --noAssert --runtime stub --enable simd --importMemory --zeroFilledMemory --initialMemory 2'.split(
    ' ',
  )
  run('assemblyscript/bin/asc.js', 'src/keccak/assembly/kernel.ts', '--outFile', KERNEL, ...flags)
}
