import { isIPv4 } from 'node:net'
import { MalformedError } from '../base/errors.js'

export function decodeIp(bytes: Buffer): string {
  if (bytes.length === 4) return bytes.join('.')
  if (bytes.length !== 16) throw new MalformedError(`expected an IP address of 4 or 16 bytes, not ${bytes.length}`)
  if (bytes.toString('hex').startsWith('00000000000000000000ffff')) return bytes.subarray(12).join('.')
  // URL writes the shortest form, which is the one that sockets report.
  return new URL(`http://[${bytes.toString('hex').replace(/(.{4})(?!$)/g, '$1:')}]`).hostname.slice(1, -1)
}

export function encodeIp(address: string): Buffer {
  if (isIPv4(address)) return Buffer.from(address.split('.').map(Number))
  const [head, tail = []] = address.split('::').map((half) => half.split(':').filter((group) => group !== ''))
  const groups = [...head, ...Array<string>(8 - head.length - tail.length).fill('0'), ...tail]
  return Buffer.from(groups.map((group) => group.padStart(4, '0')).join(''), 'hex')
}
