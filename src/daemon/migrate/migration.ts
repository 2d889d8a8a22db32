import { kindOf, splitAddresses, withoutPassword } from '../../address/spellings.js'
import { messageOf, UserError } from '../../base/errors.js'
import { isLoopback } from '../../base/net.js'
import { parseMultiaddrs } from '../../waku2/address.js'
import { SETTINGS, type Settings } from '../settings/definition.js'
import { readSecret } from '../settings/secrets.js'

type Key = keyof Settings
export type Value = string | number | boolean | string[]

/** Our settings for what another program had, and what has no place in them. */
export class Migration {
  readonly settings = new Map<string, Value>()
  /** The old program's defaults where they are not ours. Any file's own value wins over them. */
  readonly defaults = new Map<string, Value>()
  readonly leftOut: { what: string; why: string }[] = []
  /** Folders for `archive import`. */
  readonly archives = new Set<string>()
  readonly notes = new Set<string>()

  leaveOut(what: string, why: string): void {
    if (!this.leftOut.some((each) => each.what === what && each.why === why)) this.leftOut.push({ what, why })
  }

  /** `from` names the value in the old file. One that our setting refuses is left out; an empty one is not set. */
  set(key: Key, value: unknown, from: string): void {
    if (value === undefined || value === null || value === '') return
    const plain = typeof value === 'number' || typeof value === 'boolean' ? value : String(value)
    if (this.#accepts(from, () => SETTINGS[key].kind.parse([String(plain)]))) this.settings.set(key, plain)
  }

  setDefault(key: Key, value: Value): void {
    if (!this.defaults.has(key)) this.defaults.set(key, value)
  }

  add(key: Key, values: unknown, from: string): void {
    const { kind } = SETTINGS[key]
    const texts = [values ?? []].flat().map(String)
    const words = key.startsWith('rpc') ? texts : texts.flatMap(splitAddresses)
    for (const [index, word] of words.entries()) {
      const check = (): unknown => (key === 'staticnodeV2' ? parseMultiaddrs(word) : kind.parse([word]))
      if (!this.#accepts(`${from}, entry ${index + 1}`, check)) continue
      const [known, entry] = [[this.settings.get(key) ?? []].flat().map(String), withoutPassword(word)]
      if (entry !== word)
        this.leaveOut(`the passwords in ${from}`, 'they are secrets; give each to "history" with its enode')
      if (!known.includes(entry)) this.settings.set(key, [...known, entry])
    }
  }

  /** Each address goes to the setting for its kind. */
  addPeers(values: unknown, from: string): void {
    const words = [values ?? []].flat().flatMap((value) => splitAddresses(String(value)))
    const isTree = (word: string): boolean => /^enrtree:/i.test(word)
    const isV2 = (word: string): boolean => kindOf(word) === 'multiaddr'
    this.add(
      'staticnodeV1',
      words.filter((word) => !isTree(word) && !isV2(word)),
      from,
    )
    this.add('staticnodeV2', words.filter(isV2), from)
    this.add('dnsDiscoveryV2', words.filter(isTree), from)
  }

  /** Names the file, or `FILE#FIELD`, and never holds the secret. */
  setSecret(key: Extract<Key, `${string}File`>, path: string): void {
    const { kind } = SETTINGS[key.replace(/File$/, '')]
    if (this.#accepts(path, () => kind.parse([readSecret(path)]))) this.settings.set(key, path)
  }

  /** Go's `host:port`, where no host means all. */
  setListenAddress(value: unknown, from: string): void {
    const [, host, port] = /^(.*):(\d+)$/.exec(String(value ?? '')) ?? []
    this.set('listenAddress', host, from)
    this.set('devp2pTcpPort', port && Number(port), from)
  }

  setRpc(host: unknown, port: unknown, from: string): void {
    this.set('rpc', true, from)
    this.set('rpcPort', port, from)
    const address = String(host || 'localhost')
    if (isLoopback(address)) this.set('rpcAddress', address, from)
    else if (address !== 'localhost')
      this.leaveOut(
        `the RPC address in ${from}`,
        'beyond loopback it needs a token; set rpc-address and rpc-token-file',
      )
  }

  #accepts(what: string, check: () => unknown): boolean {
    try {
      check()
      return true
    } catch (error) {
      if (!(error instanceof UserError)) throw error
      this.leaveOut(what, messageOf(error))
      return false
    }
  }
}
