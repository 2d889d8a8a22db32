// Finds addresses in text as geth, status-go and nwaku print or save it. Every flag, file and command reads them here.
import { UserError } from '../base/errors.js'
import { printable } from '../base/text.js'

export type AddressKind = 'enode' | 'record' | 'multiaddr'

const SEPARATORS = /[\s,;"'`“”‘’<>\u200b\ufeff]+/
// A bracket that belongs to an IPv6 host follows an @.
const BRACKETS = /(@\[[\da-f:.]+\](?=:))|@?\[|\]/gi
// As a log line has it: self=enode://…
const LABEL = /^[a-z]\w*=(?=$|enode:|enr:|\/)/i

/** Takes quotes, labels, JSON's and Nim's lists, and nwaku's [one][after][another]. */
export function splitAddresses(text: string): string[] {
  return text
    .replace(BRACKETS, (_, ipv6?: string) => ipv6 ?? ' ')
    .split(SEPARATORS)
    .map((word) => word.replace(LABEL, ''))
    .filter((word) => word !== '')
}

export function kindOf(address: string): AddressKind | undefined {
  if (/^enode:/i.test(address)) return 'enode'
  if (/^enr:/i.test(address)) return 'record'
  return address.startsWith('/') ? 'multiaddr' : undefined
}

export function withoutPassword(text: string): string {
  return text.replace(/(enode:\/*[^:@]*):\S*@/gi, '$1@')
}

export function withoutPeerId(multiaddr: string): string {
  return multiaddr.replace(/\/p2p\/\w+$/, '')
}

/** For an error. A password is left out, and so is most of what may be a private key, pasted in the wrong place. */
export function quoted(text: string): string {
  const shown = /enode:|enr:|\//i.test(text) ? withoutPassword(text) : `${text.slice(0, 12)}…`
  return `"${printable(shown.slice(0, 400))}"`
}

export function onlyAddress(text: string): string {
  const [address = '', ...more] = splitAddresses(text)
  if (more.length > 0) throw new UserError(`expected one address, and found ${more.length + 1} words`)
  return address
}
