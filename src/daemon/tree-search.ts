import { parseTreeUrl, walkTree } from '../address/dns-tree.js'
import type { NodeRecord } from '../address/record.js'
import { monotonic } from '../base/clock.js'
import { createResolver } from '../base/net.js'
import type { Core } from './parts.js'

const AFTER_SUCCESS = 5 * 60_000
const AFTER_FAILURE = 15_000

/** Returns a function that walks the DNS trees, unless that was done lately. */
export function treeSearch(
  { settings, clock, log, onStop }: Core,
  urls: readonly string[],
  onRecord: (record: NodeRecord) => void,
): () => void {
  const resolver = createResolver(settings.dnsAddrsNameServer)
  let nextWalk = 0
  let stopped = false
  onStop(() => {
    stopped = true
    resolver.cancel()
  })
  const lookups = {
    resolveTxt: (name: string) => (stopped ? Promise.reject(new Error('stopped')) : resolver.resolveTxt(name)),
  }
  const onProblem = (problem: string): void => {
    if (!stopped) log.warn('cannot read part of a DNS tree; check its URL and the name server', { problem })
  }

  async function walk(): Promise<void> {
    nextWalk = Infinity
    let found = 0
    for (const url of urls) {
      for await (const record of walkTree(parseTreeUrl(url), lookups, onProblem)) {
        found++
        onRecord(record)
      }
    }
    nextWalk = monotonic(clock) + (found > 0 ? AFTER_SUCCESS : AFTER_FAILURE)
  }

  return () => {
    if (monotonic(clock) >= nextWalk) void walk()
  }
}
