import { cpus } from 'node:os'
import { resolve } from 'node:path'
import { parseArgs } from 'node:util'
import { parseEnode } from '../dist/address/parse.js'
import { isLoopback } from '../dist/base/net.js'
import { ROOT } from '../test/support/process.js'
import { printTable } from './support/measure.js'

const ALL = [
  'relay',
  'gossip',
  'seal',
  'bridge',
  'latency',
  'filter',
  'outbox',
  'commands',
  'idle',
  'archive',
  'stalls',
]
const USAGE = `npm run bench -- [${ALL.join('|')}...] [--beside FOLDER] [--enode ENODE --pid PID [--dialect waku/1]] [--seal-command COMMAND]`
const text = { type: 'string' }
const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { beside: text, enode: text, pid: text, dialect: text, 'seal-command': text },
})
const { enode, pid, dialect } = values

if (
  positionals.some((name) => !ALL.includes(name)) ||
  !enode !== !pid ||
  (enode && !isLoopback(parseEnode(enode).host))
) {
  console.error(`usage: ${USAGE}\nThe other node must listen on loopback.`)
  process.exit(2)
}

const builds = [ROOT, ...(values.beside ? [resolve(values.beside)] : [])].map((folder) => `${folder}/dist`)
console.log(`${cpus().length} × ${cpus()[0].model}, Node ${process.version}`)
for (const name of positionals.length > 0 ? positionals : ALL) {
  console.log(`\n${name}\n`)
  const { run } = await import(`./${name}.js`)
  printTable(await run({ builds, other: enode && { enode, pid, dialect }, sealCommand: values['seal-command'] }))
}
process.exit()
