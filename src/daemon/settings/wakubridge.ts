// The flags of nwaku's retired wakubridge that cannot work here. They are accepted, and answered with what to use.
import { type Kind, SWITCH, TEXT } from './kinds.js'

interface Retired {
  kind: Kind<unknown>
  advice: string
}

const NO_STORE =
  'the v2 store protocol is not offered; run nwaku with --store on the same shard, or use --mailserver for legacy history'
const NO_FILTER =
  'the v2 filter protocol is not offered; point light clients at an nwaku node with --filter on the same shard'

export const RETIRED: Record<string, Retired> = {
  fleetV1: {
    kind: TEXT,
    advice: 'no fleet addresses are built in; name peers with --staticnode-v1, --bootnode or --dns-discovery-v1',
  },
  store: { kind: SWITCH, advice: NO_STORE },
  storenode: { kind: TEXT, advice: NO_STORE },
  filter: { kind: SWITCH, advice: NO_FILTER },
  filternode: { kind: TEXT, advice: NO_FILTER },
}

export const NAT_ADVICE =
  'UPnP and NAT-PMP are not offered; forward the ports on the router, and set --nat extip:<address>'

/** The values with which a retired flag asked for nothing. */
export function isOff(text: string): boolean {
  return /^(|none|false|no|off|n|0)$/i.test(text.trim())
}
