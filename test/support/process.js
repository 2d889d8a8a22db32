import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, rmSync } from 'node:fs'
import { createServer } from 'node:net'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { createInterface } from 'node:readline'
import { Inbox } from './inbox.js'

export const ROOT = join(import.meta.dirname, '../..')
export const MAIN = join(ROOT, 'dist/cli/main.js')
export const ON_LOOPBACK = [
  '--listen-address=127.0.0.1',
  '--devp2p-tcp-port=0',
  '--libp2p-tcp-port=0',
  '--rpc-port=0',
  '--metrics-server-port=0',
]

const children = new Set()
const folders = []
process.on('exit', () => {
  for (const child of children) child.kill('SIGKILL')
  for (const folder of folders) rmSync(folder, { recursive: true, force: true, maxRetries: 5 })
})

export function tempFolder() {
  folders.push(mkdtempSync(join(tmpdir(), 'waku-bridge-test-')))
  return folders.at(-1)
}

export async function freePort() {
  const server = createServer().listen(0, '127.0.0.1')
  await once(server, 'listening')
  const { port } = server.address()
  await once(server.close(), 'close')
  return port
}

/** A child that is killed when this process ends. `finished` resolves with its status and output. */
export function launch(command, args, { env, input, ...options } = {}) {
  const inherited = Object.entries(process.env).filter(
    ([name]) => !/^(WAKU_BRIDGE_|FORCE_COLOR|NO_COLOR|NODE_TEST|NODE_EXTRA_CA)/.test(name),
  )
  const child = spawn(command, args, { env: { ...Object.fromEntries(inherited), ...env }, ...options })
  children.add(child)
  const output = { stdout: '', stderr: '' }
  for (const name of Object.keys(output)) {
    child[name]?.setEncoding('utf8').on('data', (text) => {
      output[name] += text
    })
  }
  child.stdin?.on('error', () => {}).end(input)
  const finished = once(child, 'close').then(([status]) => {
    children.delete(child)
    return { status, ...output }
  })
  return Object.assign(child, { finished })
}

export const cli = (args, options) => launch(process.execPath, [MAIN, ...args], options).finished
export const jsonLines = (text) =>
  text
    .split('\n')
    .filter(Boolean)
    .map((line) => JSON.parse(line))

/** `waku-bridge run` on free loopback ports. Resolves with the child, the ready line's fields and the log. */
export async function spawnDaemon(args = [], given = {}) {
  const { dataDir = tempFolder(), main = MAIN, nodeFlags = [], prefix = [], ...options } = given
  const [command, ...rest] = [
    ...prefix,
    process.execPath,
    ...nodeFlags,
    main,
    'run',
    ...ON_LOOPBACK,
    '--log-format=json',
    `--data-dir=${dataDir}`,
    ...args,
  ]
  const child = launch(command, rest, options)
  const log = new Inbox()
  createInterface({ input: child.stdout }).on('line', (line) => log.push(JSON.parse(line)))
  void child.finished.then(({ stderr }) => log.push({ msg: 'exited', stderr }))
  const { msg, stderr, enode, multiaddrs, enr, rpc, metrics } = await log.find(
    (line) => line.msg === 'ready' || line.msg === 'exited',
  )
  if (msg !== 'ready') throw new Error(`the daemon did not start: ${stderr}`)
  const stop = (signal = 'SIGTERM') => {
    child.kill(signal)
    return child.finished
  }
  return { pid: child.pid, finished: child.finished, enode, multiaddrs, enr, rpc, metrics, log, dataDir, stop }
}
