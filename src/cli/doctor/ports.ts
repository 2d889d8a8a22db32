import { createSocket } from 'node:dgram'
import { once } from 'node:events'
import { createServer, isIPv6 } from 'node:net'
import { nodeIdOf } from '../../address/enode.js'
import { causeOf, codeOf } from '../../base/errors.js'
import { hostAndPort, reachableAddresses } from '../../base/net.js'
import { isOurClient } from '../../base/version.js'
import type { NodeKeys } from '../../daemon/data-folder.js'
import type { Settings } from '../../daemon/settings/definition.js'
import { shifted } from '../../daemon/settings/resolve.js'
import { probeLegacy } from '../peers/probe-legacy.js'
import type { Steps } from '../peers/steps.js'
import { type Finding, failure, ok } from './finding.js'

interface Port {
  flag: string
  address: string
  port: number
  udp?: true
}

function portsOf(settings: Settings): Port[] {
  const { listenAddress: address, relay, websocketPort } = settings
  const legacy = { flag: '--devp2p-tcp-port', address, port: settings.devp2pTcpPort }
  const ports: (Port | false)[] = [
    legacy,
    settings.bootnode.length > 0 && { ...legacy, udp: true },
    relay && { flag: '--libp2p-tcp-port', address, port: settings.libp2pTcpPort },
    relay && websocketPort !== undefined && { flag: '--websocket-port', address, port: websocketPort },
    settings.rpc && { flag: '--rpc-port', address: settings.rpcAddress, port: settings.rpcPort },
    settings.metricsServer && {
      flag: '--metrics-server-port',
      address: settings.metricsServerAddress,
      port: settings.metricsServerPort,
    },
  ]
  return ports.flatMap((each) => (each ? { ...each, port: shifted(each.port, settings) } : []))
}

/** Resolves with the error, if it cannot be had. */
async function tryToTake({ address, port, udp }: Port): Promise<unknown> {
  const socket = udp
    ? createSocket(isIPv6(address) ? 'udp6' : 'udp4').bind(port, address)
    : createServer().listen(port, address)
  const error = await once(socket, 'listening').then(
    () => undefined,
    (cause: unknown) => cause,
  )
  await new Promise<void>((resolve) => socket.close(() => resolve()))
  return error
}

/** The client name of whoever answers on our ports under our node keys. */
async function holderOfOurKeys(settings: Settings, keys: Partial<NodeKeys>, steps: Steps): Promise<string | undefined> {
  const [host] = reachableAddresses(settings.listenAddress)
  const [port, v2Port] = [settings.devp2pTcpPort, settings.libp2pTcpPort].map((each) => shifted(each, settings))
  try {
    if (keys.v1 !== undefined && port !== 0)
      return (await probeLegacy({ id: nodeIdOf(keys.v1), host, port }, steps)).hello.client
    if (keys.v2 === undefined || v2Port === 0 || !settings.relay) return undefined
    const [{ probeV2 }, { ipPart, peerIdOfPrivateKey }] = await Promise.all([
      import('../peers/probe-v2.js'),
      import('../../waku2/address.js'),
    ])
    const id = peerIdOfPrivateKey(keys.v2)
    return (await probeV2(`${ipPart(host)}/tcp/${v2Port}/p2p/${id}`, steps)).client
  } catch {
    return undefined
  }
}

export async function checkPorts(settings: Settings, keys: Partial<NodeKeys>, steps: Steps): Promise<Finding[]> {
  const ports = portsOf(settings)
  const errors: unknown[] = []
  for (const port of ports) errors.push(await tryToTake(port))
  const isInUse = (error: unknown): boolean => codeOf(error) === 'EADDRINUSE'
  const holder = errors.some(isInUse) ? await holderOfOurKeys(settings, keys, steps) : undefined
  return ports.map(({ flag, address, port, udp }, index) => {
    const [check, place, error] = [`port ${flag}${udp ? ' (UDP)' : ''}`, hostAndPort(address, port), errors[index]]
    const twin = ports
      .slice(0, index)
      .find(
        (other) =>
          port !== 0 &&
          other.port === port &&
          other.udp === udp &&
          (other.address === address || [other.address, address].includes('0.0.0.0')),
      )
    if (twin !== undefined) return failure(check, `${twin.flag} is ${port} too`, `choose another with ${flag}`)
    if (error === undefined) return ok(check, port === 0 ? 'any free one is taken' : `${place} is free`)
    if (!isInUse(error))
      return failure(check, `cannot listen on ${place}: ${causeOf(error)}`, `check the address and ${flag}`)
    if (holder !== undefined && isOurClient(holder)) return ok(check, `${place} is in use, and this daemon is running`)
    if (holder !== undefined && index === 0)
      return failure(check, `${holder} runs on ${place} with our node key`, 'stop the old program first')
    return failure(check, `${place} is in use`, `stop what uses it, or choose another with ${flag}`)
  })
}
