// libp2p's dependencies call Promise.withResolvers, which Node 20 lacks. Import this before them.
import { deferred } from '../base/deferred.js'

if (!('withResolvers' in Promise)) {
  Object.defineProperty(Promise, 'withResolvers', { value: deferred, writable: true, configurable: true })
}
