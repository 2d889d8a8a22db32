import type { Namespace, RpcContext } from './context.js'
import type { Methods } from './dispatch.js'
import { extensionMethods } from './history-methods.js'
import { keyMethods } from './key-methods.js'
import { messageMethods } from './message-methods.js'
import { companionMethods, nodeMethods } from './node-methods.js'
import { RpcCode, RpcError } from './params.js'

/** Calls of Whisper 2, which web3j still has, with what took their place in Whisper 6. */
const RETIRED = {
  newIdentity: 'newKeyPair',
  hasIdentity: 'hasKeyPair',
  newGroup: 'newSymKey',
  addToGroup: 'addSymKey',
  newFilter: 'newMessageFilter',
  getFilterChanges: 'getFilterMessages',
  getMessages: 'getFilterMessages',
}

function retiredMethods(): Methods {
  const refuse = (name: string, successor: string) => (): never => {
    throw new RpcError(
      RpcCode.noMethod,
      `shh_${name} is of Whisper 2, which no node speaks any more; use shh_${successor}`,
    )
  }
  return Object.fromEntries(Object.entries(RETIRED).map(([name, successor]) => [name, refuse(name, successor)]))
}

function named(namespace: string, methods: Methods): Methods {
  return Object.fromEntries(Object.entries(methods).map(([name, method]) => [`${namespace}_${name}`, method]))
}

function inNamespace(context: RpcContext, namespace: Namespace): Methods {
  const methods = { ...keyMethods(context), ...messageMethods(context, namespace), ...nodeMethods(context, namespace) }
  return { ...named(namespace, methods), ...named(`${namespace}ext`, extensionMethods(context)) }
}

export function allMethods(context: RpcContext): Methods {
  const methods: Methods = {
    ...inNamespace(context, 'shh'),
    ...inNamespace(context, 'waku'),
    ...named('shh', retiredMethods()),
    ...companionMethods(context),
    // geth gives every module this version.
    rpc_modules: () => Object.fromEntries(Object.keys(methods).map((name) => [name.split('_')[0], '1.0'])),
  }
  return methods
}
