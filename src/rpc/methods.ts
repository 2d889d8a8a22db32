import type { Namespace, RpcContext } from './context.js'
import type { Methods } from './dispatch.js'
import { extensionMethods } from './history-methods.js'
import { keyMethods } from './key-methods.js'
import { messageMethods } from './message-methods.js'
import { companionMethods, nodeMethods } from './node-methods.js'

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
    ...companionMethods(context),
    // geth gives every module this version.
    rpc_modules: () => Object.fromEntries(Object.keys(methods).map((name) => [name.split('_')[0], '1.0'])),
  }
  return methods
}
