// Runs every test file, or those whose path holds one of the arguments. Node 20's runner takes no glob.
import { spawnSync } from 'node:child_process'
import { readdirSync } from 'node:fs'
import { join } from 'node:path'

process.chdir(join(import.meta.dirname, '..'))

const wanted = process.argv.slice(2)
const files = readdirSync('test', { recursive: true })
  .map((file) => join('test', file))
  .filter((file) => file.endsWith('.test.js') && !file.includes('node_modules'))
  .filter((file) => wanted.length === 0 || wanted.some((part) => file.includes(part)))
if (files.length === 0) {
  console.error(`no test file matches ${wanted.join(' ')}`)
  process.exit(2)
}
// The tests reach loopback only, and reading a machine's certificates can triple the time that Node takes to start.
delete process.env.NODE_EXTRA_CA_CERTS
const flags = ['--test', '--test-reporter=spec', '--test-concurrency=3', '--test-timeout=180000']
process.exit(spawnSync(process.execPath, [...flags, ...files], { stdio: 'inherit' }).status ?? 1)
