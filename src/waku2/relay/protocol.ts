// Apart from gossip.ts, so that a command can know it without loading libp2p.
export const RELAY_PROTOCOL = '/vac/waku/relay/2.0.0'
