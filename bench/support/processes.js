import { fork } from 'node:child_process'
import { spawnDaemon } from '../../test/support/process.js'

export const PATIENCE = 300_000

/** Runs `work` beside a fresh daemon of one build. */
export async function withDaemon(build, settings, work) {
  const daemon = await spawnDaemon(settings, { main: `${build}/cli/main.js` })
  return work(daemon).finally(() => daemon.stop('SIGKILL'))
}

/** Runs `work` beside a script of this folder. It gets a function that calls the commands that the script serves. */
export async function withScript(name, work) {
  const child = fork(`${import.meta.dirname}/${name}.js`)
  const waiting = new Map()
  child.on('message', ([id, result]) => waiting.get(id)(result))
  const answer = (id, command) =>
    new Promise((resolve, reject) => {
      waiting.set(id, resolve)
      setTimeout(() => reject(new Error(`${name} has not finished "${command}"`)), PATIENCE).unref()
    })
  const call = (...command) => {
    child.send([waiting.size, ...command])
    return answer(waiting.size, command[0])
  }
  await answer(0, 'start')
  return work(Object.assign(call, { pid: child.pid })).finally(() => child.kill())
}

/** The script's end of `withScript`. */
export function serve(commands) {
  process
    .on('message', async ([id, name, ...rest]) => process.send([id, await commands[name](...rest)]))
    .on('disconnect', () => process.exit())
  process.send([0])
}

/** A daemon, and a bare gossipsub peer that `dial` connects to it. */
export function withBridge(build, settings, work) {
  return withScript('gossip-peer', (peer) =>
    withDaemon(build, settings, (bridge) => work(bridge, peer, () => peer('dial', bridge.multiaddrs[0]))),
  )
}

export function withTwoGossipPeers(work) {
  return withScript('gossip-peer', (source) =>
    withScript('gossip-peer', async (sink) => {
      await source('dial', await sink('address'))
      return work(source, sink)
    }),
  )
}
