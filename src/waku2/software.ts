import { isOurClient } from '../base/version.js'

/** The kinds of v2 software that need different treatment. */
export type Software = 'nwaku' | 'go-waku' | 'js' | 'waku-bridge' | 'unknown'

/** `client` is the agent version that the peer tells by identify. */
export function softwareOf(client: string): Software {
  if (isOurClient(client)) return 'waku-bridge'
  // nwaku has called itself logos-delivery since v0.38.
  if (/^(nwaku|logos-|nim-)/i.test(client)) return 'nwaku'
  if (client.startsWith('go-waku')) return 'go-waku'
  return client.startsWith('js-') ? 'js' : 'unknown'
}
