import { once } from 'node:events'
import { connect, type Socket } from 'node:net'
import { type Enode, nodeIdOf } from '../../address/enode.js'
import { systemClock } from '../../base/clock.js'
import { deferred } from '../../base/deferred.js'
import { UserError } from '../../base/errors.js'
import { ONLOOKER_NAME } from '../../base/version.js'
import { generatePrivateKey } from '../../crypto/secp256k1.js'
import { BLOOM_SIZE } from '../../envelope/bloom.js'
import type { Connection } from '../../rlpx/connection.js'
import { capabilityName, type Hello, matchProtocols, P2P_VERSION } from '../../rlpx/p2p.js'
import { describeEnding } from '../../rlpx/server.js'
import { secure } from '../../rlpx/transport.js'
import { DIALECTS, type DialectName } from '../../waku0/dialects/index.js'
import { implementationOf } from '../../waku0/implementations.js'
import { DEFAULT_LEGACY_LIMITS as LIMITS } from '../../waku0/limits.js'
import type { StatusOptions } from '../../waku0/options.js'
import { Code } from '../../waku0/packets.js'
import type { Steps } from './steps.js'

export interface LegacyFindings {
  hello: Hello
  statuses: Map<DialectName, StatusOptions>
  roundTrip: number
}

/** The connection of a probe, on one dialect. */
export interface ProbeLink {
  connection: Connection
  offset: number
  status: StatusOptions
  isGeth: boolean
  onPacket(listener: (code: number, rlp: Buffer) => void): void
}

/** `askMore` runs before the goodbye. */
export async function probeLegacy(
  enode: Enode,
  steps: Steps,
  askMore?: (link: ProbeLink) => Promise<void>,
): Promise<LegacyFindings> {
  const socket = connect({ host: enode.host, port: enode.port })
  try {
    return await probe(socket, enode, steps, askMore)
  } catch (error) {
    socket.destroy()
    throw error
  }
}

async function probe(
  socket: Socket,
  enode: Enode,
  steps: Steps,
  askMore?: (link: ProbeLink) => Promise<void>,
): Promise<LegacyFindings> {
  const key = generatePrivateKey()
  await steps.run('the TCP connection', () => once(socket, 'connect'))
  const options = {
    hello: { version: P2P_VERSION, client: ONLOOKER_NAME, capabilities: [...DIALECTS], port: 0, id: nodeIdOf(key) },
    clock: systemClock,
    pingInterval: LIMITS.pingInterval * 1000,
    maxPacketSize: LIMITS.maxInboundPacketSize,
    maxEarlyPacketSize: LIMITS.maxInboundPacketSize,
  }
  const connection = await steps.run(
    'the RLPx handshake',
    () => secure(socket, key, enode.id, options),
    '; check the node id, and that this is a devp2p port',
  )
  const ended = async (): Promise<never> => {
    throw new UserError(describeEnding(await connection.ended))
  }
  const hello = await steps.run('Hello', async () => (await connection.greeted) ?? ended())
  const shared = matchProtocols(DIALECTS, hello.capabilities)
  const statuses = new Map<DialectName, StatusOptions>()
  let listener: ((code: number, rlp: Buffer) => void) | undefined
  await steps.run('Status', () => {
    if (shared.length === 0)
      throw new UserError(
        `${hello.client} speaks neither Whisper nor Waku, only: ${hello.capabilities.map(capabilityName).join(' ')}`,
      )
    const complete = deferred()
    // An empty bloom spares the peer sending its pool.
    for (const { protocol, offset } of shared)
      connection.send(
        offset + Code.status,
        protocol.encodeStatus({ bloom: Buffer.alloc(BLOOM_SIZE), confirmations: askMore !== undefined }),
      )
    connection.start({
      onDrain() {},
      onPacket(code, rlp) {
        listener?.(code, rlp)
        const dialect = shared.find(({ offset }) => offset + Code.status === code)?.protocol
        if (dialect !== undefined) statuses.set(dialect.id, dialect.decodeStatus(rlp, LIMITS))
        if (statuses.size === shared.length) complete.resolve()
      },
    })
    return Promise.race([complete.promise, ended()])
  })
  const startedAt = performance.now()
  await steps.run('Ping', async () => (await connection.ping()) || ended())
  const roundTrip = performance.now() - startedAt
  const [{ protocol, offset }] = shared.slice(-1)
  const link: ProbeLink = {
    connection,
    offset,
    status: statuses.get(protocol.id) ?? {},
    isGeth: implementationOf(hello.client) === 'go-ethereum',
    onPacket(hear) {
      listener = hear
    },
  }
  if (askMore !== undefined) await steps.run('the test envelope', () => askMore(link))
  connection.disconnect('client quitting')
  return { hello, statuses, roundTrip }
}
