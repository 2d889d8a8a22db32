import { Resolver } from 'node:dns/promises'
import { once } from 'node:events'
import { BlockList, isIP, isIPv6, type Server } from 'node:net'
import { networkInterfaces } from 'node:os'
import { causeOf, codeOf, UserError } from './errors.js'

function ranges(...subnets: string[]): (address: string) => boolean {
  const list = new BlockList()
  const family = (address: string): 'ipv4' | 'ipv6' => (isIPv6(address) ? 'ipv6' : 'ipv4')
  for (const [address, prefix] of subnets.map((subnet) => subnet.split('/'))) {
    list.addSubnet(address, Number(prefix), family(address))
  }
  return (address) => isIP(address) !== 0 && list.check(address, family(address))
}

export const isLoopback = ranges('127.0.0.0/8', '::1/128')
export const isPrivate = ranges('10.0.0.0/8', '172.16.0.0/12', '192.168.0.0/16', '100.64.0.0/10', 'fc00::/7')
/** Addresses at which no peer lives: unspecified, link-local and multicast. */
export const isSpecial = ranges('0.0.0.0/8', '169.254.0.0/16', '224.0.0.0/3', '::/128', 'fe80::/10', 'ff00::/8')

/** A peer may not point us at addresses nearer to us than its own. */
export function mayName(sender: string, host: string): boolean {
  if (isSpecial(host)) return false
  if (isLoopback(host)) return isLoopback(sender)
  return !isPrivate(host) || isPrivate(sender) || isLoopback(sender)
}

export function isWildcard(address: string): boolean {
  return address === '0.0.0.0' || address === '::'
}

/** An IPv4 peer of a dual-stack socket, as plain IPv4. */
export function plainAddress(address: string | undefined): string {
  return (address ?? '').replace(/^::ffff:(?=\d+\.)/, '')
}

export function hostAndPort(host: string, port: number): string {
  return isIPv6(host) ? `[${host}]:${port}` : `${host}:${port}`
}

/** The addresses at which a socket bound to `address` is reached, loopback first. */
export function reachableAddresses(address: string): string[] {
  if (!isWildcard(address)) return [address]
  const others = Object.values(networkInterfaces())
    .flatMap((list) => list ?? [])
    .filter((entry) => !entry.internal && entry.family === 'IPv4')
  return ['127.0.0.1', ...others.map((entry) => entry.address)]
}

export function listenError(address: string, port: number, flag: string, error: unknown): UserError {
  const cause = causeOf(error)
  const mend =
    codeOf(error) === 'EADDRINUSE'
      ? `stop what uses it, or choose another with ${flag}`
      : `check the address and ${flag}`
  return new UserError(`cannot listen on ${hostAndPort(address, port)}: ${cause}; ${mend}`)
}

/** Resolves to the port in use. `flag` is the setting that the error names. */
export async function listen(server: Server, address: string, port: number, flag: string): Promise<number> {
  try {
    await once(server.listen(port, address), 'listening')
  } catch (error) {
    throw listenError(address, port, flag, error)
  }
  const bound = server.address()
  return typeof bound === 'object' && bound !== null ? bound.port : port
}

/** Asks `servers`, or the system's name servers if there are none. */
export function createResolver(servers: readonly string[]): Resolver {
  const resolver = new Resolver({ timeout: 2000, tries: 2 })
  if (servers.length > 0) resolver.setServers(servers)
  return resolver
}
