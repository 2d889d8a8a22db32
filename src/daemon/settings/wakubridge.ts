// The flags of nwaku's retired wakubridge that cannot work here. They are accepted, and answered with what to use.
import { type Kind, TEXT } from './kinds.js'

interface Retired {
  kind: Kind<unknown>
  advice: string
}

export const RETIRED: Record<string, Retired> = {
  fleetV1: {
    kind: TEXT,
    advice: 'no fleet addresses are built in; name peers with --staticnode-v1, --bootnode or --dns-discovery-v1',
  },
  filternode: { kind: TEXT, advice: 'the bridge hears v2 by relay; name that node with --staticnode-v2' },
}

export const NAT_ADVICE =
  'UPnP and NAT-PMP are not offered; forward the ports on the router, and set --nat extip:<address>'

/** The values with which a retired flag asked for nothing. */
export function isOff(text: string): boolean {
  return /^(|none|false|no|off|n|0)$/i.test(text.trim())
}
