// Installs a folder's packages unless they are current, so that `npm start` and `npm test` work in a fresh clone.
import { spawnSync } from 'node:child_process'
import { statSync } from 'node:fs'
import { join } from 'node:path'

const folder = join(import.meta.dirname, '..', process.argv[2] ?? '.')
const changed = (file) => statSync(join(folder, file), { throwIfNoEntry: false })?.mtimeMs ?? 0

if (changed('node_modules/.package-lock.json') < changed('package-lock.json')) {
  // Every native part ships prebuilt, so no install script has to run.
  const command = 'npm ci --include=dev --ignore-scripts --no-audit --no-fund'
  process.exit(spawnSync(command, { cwd: folder, shell: true, stdio: ['ignore', 2, 2] }).status ?? 1)
}
