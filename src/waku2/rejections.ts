// libp2p can leave a rejection unhandled when a peer misbehaves, and Node ends the process for one. While a host runs,
// those are caught here. A rejection from any other code is treated as if this listener were not there.
import { fileURLToPath } from 'node:url'

const LIBP2P = /[\\/]node_modules[\\/](@libp2p|libp2p|it-[\w-]+|race-signal|p-event|p-timeout|mortice)[\\/]/
// We make the errors with which streams and connections are aborted, and libp2p rejects with them.
const HERE = new URL('.', import.meta.url)

const listeners = new Set<(error: Error) => void>()

function isFromLibp2p({ stack = '' }: Error): boolean {
  const origin = stack.split('\n').find((line) => /^\s+at .*[\\/].*:\d+/.test(line) && !/[ (]node:/.test(line)) ?? ''
  return LIBP2P.test(origin) || origin.includes(HERE.href) || origin.includes(fileURLToPath(HERE))
}

/** Whether Node would throw if nobody listened. */
function throwsByDefault(): boolean {
  const flags = [process.env.NODE_OPTIONS, ...process.execArgv].join(' ')
  return ([...flags.matchAll(/--unhandled-rejections[= ]([\w-]+)/g)].at(-1)?.[1] ?? 'throw') === 'throw'
}

function onRejection(reason: unknown): void {
  if (reason instanceof Error && isFromLibp2p(reason)) {
    const [first] = listeners
    first(reason)
  } else if (process.listenerCount('unhandledRejection') === 1 && throwsByDefault()) throw reason
}

/** Returns the function that ends it. */
export function catchLibp2pRejections(onCaught: (error: Error) => void): () => void {
  if (listeners.size === 0) process.on('unhandledRejection', onRejection)
  listeners.add(onCaught)
  return () => {
    listeners.delete(onCaught)
    if (listeners.size === 0) process.off('unhandledRejection', onRejection)
  }
}
