import { join } from 'node:path'
import { hostAndPort, reachableAddresses } from '../base/net.js'
import { crossingKey } from '../bridge/mapping.js'
import { Sealer } from '../envelope/sealer.js'
import { Dispatcher } from '../rpc/dispatch.js'
import { Filters } from '../rpc/filters.js'
import { openKeyFile } from '../rpc/key-file.js'
import { KeyStore } from '../rpc/keys.js'
import { allMethods } from '../rpc/methods.js'
import { type Crossings, Posts } from '../rpc/posts.js'
import { RpcServer } from '../rpc/server.js'
import type { Parts, RpcParts } from './parts.js'
import type { Settings } from './settings/definition.js'
import { shifted } from './settings/resolve.js'

async function openKeyStore({ dataDir, keyStorePassphrase: passphrase }: Settings): Promise<KeyStore> {
  return new KeyStore(passphrase ? await openKeyFile(join(dataDir, 'keystore.json'), passphrase) : undefined)
}

export async function startRpc(parts: Parts): Promise<RpcParts> {
  const { settings, legacy: node, v2, clock, log } = parts
  const crossings: Crossings | undefined = v2 && {
    keyOf: ({ topic, data }) => crossingKey(topic, data),
    onCrossed: (listener) => v2.bridge.outcomes.on('crossed', (_, key) => listener(key)),
  }
  const filters = new Filters(node, { maxFilters: settings.rpcMaxFilters, maxQueued: settings.rpcMaxQueue }, clock, log)
  // Threads of their own, so that no number of costly posts starves the bridge.
  const sealer = new Sealer(settings.sealThreads)
  parts.onStop(() => sealer.stop())
  parts.onStop(() => filters.stop())
  const methods = allMethods({
    ...parts,
    node,
    keys: await openKeyStore(settings),
    filters,
    sealer,
    posts: new Posts(node, crossings, clock),
  })
  const access = {
    token: settings.rpcToken,
    hosts: settings.rpcHost.map((host) => host.toLowerCase()),
    origins: settings.rpcOrigin,
  }
  const server = new RpcServer(new Dispatcher(methods, log), access, settings.rpcMaxRequestSize, log)
  const port = await server.start(settings.rpcAddress, shifted(settings.rpcPort, settings))
  parts.onStop(() => server.stop())
  return { url: `http://${hostAndPort(reachableAddresses(settings.rpcAddress)[0], port)}`, filters }
}
