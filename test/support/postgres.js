import { execFileSync } from 'node:child_process'
import { chownSync, existsSync, readdirSync } from 'node:fs'
import { delimiter, join } from 'node:path'
import pg from 'pg'
import { until } from './inbox.js'
import { freePort, launch, tempFolder } from './process.js'

const DEBIAN = '/usr/lib/postgresql'

export async function query(url, sql) {
  const client = new pg.Client(url).on('error', () => {})
  await client.connect()
  return (await client.query(sql).finally(() => client.end())).rows
}

/** A throw-away server on loopback. Undefined where PostgreSQL is not installed. */
export async function startPostgres() {
  const folders = [
    ...(existsSync(DEBIAN) ? readdirSync(DEBIAN).map((version) => join(DEBIAN, version, 'bin')) : []),
    ...process.env.PATH.split(delimiter),
  ]
  const bin = folders.find((folder) => existsSync(join(folder, 'initdb')))
  if (bin === undefined) return undefined
  const cwd = tempFolder()
  // PostgreSQL refuses to run as root.
  const [uid, gid] =
    process.getuid?.() === 0 ? ['-u', '-g'].map((flag) => Number(execFileSync('id', [flag, 'nobody']))) : []
  if (uid !== undefined) chownSync(cwd, uid, gid)
  execFileSync(join(bin, 'initdb'), ['-D', 'data', '-U', 'test', '-A', 'trust', '--no-sync', '--locale=C'], {
    cwd,
    uid,
    gid,
  })
  const port = await freePort()
  const server = launch(join(bin, 'postgres'), ['-D', 'data', '-h', '127.0.0.1', '-p', port, '-k', '', '-F'], {
    cwd,
    uid,
    gid,
  })
  const urlOf = (name) => `postgres://test@127.0.0.1:${port}/${name}`
  await until(() => query(urlOf('postgres'), 'SELECT 1').catch(() => false))
  let databases = 0
  return {
    async createDatabase() {
      const name = `archive${++databases}`
      await query(urlOf('postgres'), `CREATE DATABASE ${name}`)
      return urlOf(name)
    },
    stop: () => server.kill('SIGINT') && server.finished,
  }
}
