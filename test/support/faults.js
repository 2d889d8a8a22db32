// Ways to make a running daemon's disk fail. Each resolves with the function that mends it.
import { spawnSync } from 'node:child_process'
import { once } from 'node:events'
import { rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { launch, tempFolder } from './process.js'

const works = (command, ...args) => spawnSync(command, args).status === 0
const mount = (folder) => works('mount', '-t', 'tmpfs', '-o', 'size=8m', 'tmpfs', folder)

/** A folder on a file system of 8 MiB, which goes when the test ends. */
function smallDisk(t) {
  const folder = tempFolder()
  if (!mount(folder)) throw new Error('cannot mount a tmpfs')
  t.after(() => works('umount', '--lazy', folder))
  return folder
}

function fill({ dataDir }) {
  const filler = join(dataDir, 'filler')
  try {
    writeFileSync(filler, Buffer.alloc(2 ** 23))
  } catch (error) {
    if (error.code !== 'ENOSPC') throw error
  }
  return () => rmSync(filler)
}

async function limitFiles({ pid }) {
  const limit = (size) => launch('prlimit', [`--pid=${pid}`, `--fsize=${size}:`]).finished
  await limit(100)
  return () => limit('unlimited')
}

export async function inject({ pid }, calls, fault) {
  const tracer = launch('strace', [
    '-f',
    '-o',
    '/dev/null',
    '-p',
    pid,
    `--trace=${calls}`,
    `--inject=${calls}:${fault}`,
  ])
  // It says when it is attached to all threads.
  await once(tracer.stderr, 'data')
  return () => {
    tracer.kill('SIGINT')
    return tracer.finished
  }
}

const probe = tempFolder()
const mayMount = mount(probe) && works('umount', probe)
// Attaching to a process that is no child needs root on most systems.
export const mayTrace = process.getuid?.() === 0 && works('strace', '-o', '/dev/null', 'true')

export const FAULTS = {
  'a full disk': { skip: !mayMount && 'this user may not mount', folder: smallDisk, cause: fill },
  'a limit on file size': { skip: !works('prlimit') && 'there is no prlimit', folder: tempFolder, cause: limitFiles },
  'an I/O error on syncing': {
    skip: !mayTrace && 'it needs strace, and root',
    folder: tempFolder,
    cause: (node) => inject(node, 'fsync,fdatasync', 'error=EIO'),
  },
}
