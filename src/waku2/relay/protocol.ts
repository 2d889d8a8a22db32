// Apart from the rest, so that a command can know it without loading libp2p.
export const RELAY_PROTOCOL = '/vac/waku/relay/2.0.0'

/** In seconds: a neighbour's back-off of a minute, and time for the GRAFTs that follow it. */
export const DEFAULT_RESTART_WAIT = 70
