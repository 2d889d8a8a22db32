// Nodes in this process, on free loopback ports. Each is stopped when its test ends.

import { formatEnode } from '../../dist/address/enode.js'
import { systemClock } from '../../dist/base/clock.js'
import { generatePrivateKey } from '../../dist/crypto/secp256k1.js'
import { startDaemon } from '../../dist/daemon/daemon.js'
import { LegacyNode } from '../../dist/waku0/node.js'
import { Inbox } from './inbox.js'
import { tempFolder } from './process.js'

/** A logger, and the Inbox of its lines. */
export function recordingLog() {
  const lines = new Inbox()
  const at = (level) => (msg, fields) => lines.push({ level, msg, ...fields })
  return { lines, debug: at('debug'), info: at('info'), warn: at('warn'), error: at('error') }
}

export async function legacyNode(t, { port = 0, ...options } = {}) {
  const log = recordingLog()
  const node = new LegacyNode({ key: generatePrivateKey(), clock: systemClock, log, pow: 0.002, ...options })
  const address = { id: node.server.id, host: '127.0.0.1', port: await node.server.listen('127.0.0.1', port) }
  t.after(() => node.stop())
  return Object.assign(node, { address, enode: formatEnode(address), log: log.lines })
}

export async function daemon(t, options = {}) {
  const logger = recordingLog()
  const settings = {
    dataDir: tempFolder(),
    listenAddress: '127.0.0.1',
    devp2pTcpPort: 0,
    libp2pTcpPort: 0,
    rpcPort: 0,
    metricsServerPort: 0,
    sealThreads: 1,
    ...options,
  }
  const started = await startDaemon({ logger, ...settings })
  t.after(() => started.stop())
  return { ...started, dataDir: settings.dataDir, log: logger.lines }
}
